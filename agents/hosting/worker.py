"""Calling a user's policy so that an exception or a hang becomes a clear error."""

from pydantic import ValidationError

from kappagrid.broker.mqtt.messages import Command, Switch
from kappagrid.scenarios.files.explain import one_line
from kappagrid.scenarios.schema.inverters.inverter import Setpoint
from kappagrid.usercode.caller import Caller

_BUILT_BY_POLICIES = {model.__name__: model for model in (Command, Setpoint, Switch)}


class Worker(Caller):
    if_slow = "if it is only slow, raise secondary.timeout"

    def wording(self, error: BaseException) -> str:
        if isinstance(error, ValidationError):
            return one_line(error, _BUILT_BY_POLICIES.get(error.title))
        return super().wording(error)
