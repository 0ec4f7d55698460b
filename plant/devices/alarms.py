"""What a device asks for when it raises its alarm, as checked events."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from kappagrid.errors import InputError, RunError
from kappagrid.scenarios.files.explain import one_line
from kappagrid.scenarios.schema.events import Close, Fault, Open, PlantEvent, SetSource, action_of
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.usercode.discovery import blaming, file_of

from ..components.device import Moment
from .code import numbers_of
from .lanes import Placed

_KINDS: dict[str | None, type[PlantEvent]] = {
    "open": Open,
    "close": Close,
    "set": SetSource,
    "fault": Fault,
}
_MOST_EVENTS = 1000
_MOST_ALARMS, _CYCLES = 32, 8
"""A device that raises that many alarms within that many cycles is stuck."""


class Request(NamedTuple):
    event: PlantEvent
    cause: str | None


def _listed(given: Iterable[object] | None) -> list[object]:
    if isinstance(given, str | Mapping):
        raise TypeError(f"`act` returned {given!r:.60}; yield each event")
    if len(events := list(islice(given or (), _MOST_EVENTS + 1))) > _MOST_EVENTS:
        raise ValueError(f"`act` yields over {_MOST_EVENTS} events; let it end")
    return events


def _refuse_nan(device: Placed) -> None:
    for name in numbers_of(device.spec):
        if np.isnan(device.view(name)).any():
            raise InputError(
                f"{file_of(type(device.spec).__module__)}: its state '{name}' is not a number; "
                "keep `step` from 0/0 and from the root of a negative number, with `where`"
            )


def _plain(value: Any) -> Any:
    """With Python's numbers in place of NumPy's."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


class Alarms:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._times = defaultdict[Placed, deque[float]](partial(deque, maxlen=_MOST_ALARMS))

    def answer(self, device: Placed, now: Moment, step: int) -> list[Request]:
        """Call its `act`. Any mistake in that ends the run."""
        spec, t = device.spec, self._scenario.time(step)
        try:
            _refuse_nan(device)
            self._count(device, t)
            with blaming(type(spec).__module__):
                events = device.run(lambda x: _listed(spec.act(x, now, self._scenario)))
                return [self._checked(event, t) for event in events]
        except InputError as error:
            raise RunError(f"the device '{spec.name}' failed at t = {t:g} s: {error}") from error

    def _count(self, device: Placed, t: float) -> None:
        (times := self._times[device]).append(t)
        cycles = (t - times[0]) * self._scenario.system.frequency
        if len(times) == _MOST_ALARMS and cycles < _CYCLES:
            raise InputError(
                f"{file_of(type(device.spec).__module__)}: it has raised {_MOST_ALARMS} alarms in "
                f"{t - times[0]:.3g} s; let `act` end the alarm, for example by resetting a timer"
            )

    def _checked(self, given: object, t: float) -> Request:
        keys = _plain(given) if isinstance(given, Mapping) else {}
        if not (kind := _KINDS.get(action_of(keys))) or "at" in keys:
            raise TypeError(
                f"`act` gave {given!r:.60}, which is no event; yield a dict with no `at`, and with "
                f"one of the keys {', '.join(map(str, _KINDS))}"
            )
        cause = keys.pop("cause", None)
        try:
            reason = self._scenario.refuse(event := kind.model_validate(keys | {"at": t}))
        except ValidationError as error:
            reason = one_line(error, kind)
        if reason:
            raise ValueError(f"`act` gave {given!r:.60}: {reason}")
        return Request(event, cause and str(cause))
