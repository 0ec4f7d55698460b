"""The secondary layer: its clock and its policies."""

from functools import cached_property
from typing import Any

from pydantic import JsonValue, ValidationError

from ..files.explain import explain
from .agents import Agents
from .base import Duration, Model, Place, Problems, derived

DISPATCHER = "dispatcher"
PLANT = "plant"
EXTERNAL = "external"
"""In place of a policy: another program is the dispatcher."""
SHORT_FORM = "dapi"
"""The agent policy that `secondary.policy` may name, with its graph among its parameters."""


class Secondary(Model):
    """The tick, the dispatcher's policy and the agents' policy."""

    policy: str | None = None
    """A shipped or installed policy's name, or `external`. Your own file goes in `--policy`."""
    period: Duration = derived()
    """The time between ticks, a whole number of samples. Default: the nearest to 100 ms."""
    parameters: dict[str, JsonValue] = {}
    """The policy's own keys."""
    timeout: Duration = 10.0
    """The wall time that a policy may take over one tick."""
    agents: Agents | None = None
    """A policy inside the agents. `policy` may run above it."""

    @property
    def is_short_form(self) -> bool:
        return self.policy == SHORT_FORM

    @property
    def central(self) -> str | None:
        """The name of the policy that runs in the dispatcher, if one does."""
        return None if self.is_short_form else self.policy

    @cached_property
    def distributed(self) -> Agents | None:
        """The agents' section with the short form written out, if a policy runs in the agents."""
        if not self.is_short_form:
            return self.agents if self.agents and self.agents.policy else None
        if self.agents and self.agents.policy not in (None, SHORT_FORM):
            text = f"`secondary.policy: {SHORT_FORM}` runs in the agents too; keep one of them"
            raise Problems([(("secondary", "agents", "policy"), text)])
        try:
            agents = Agents.model_validate(self._long_form())
        except ValidationError as error:
            raise Problems(
                [
                    (("secondary", "parameters", *at), text)
                    for at, text in explain(error, Agents, self._long_form())
                ]
            ) from None
        agents.derive(self.period)
        return agents

    def _long_form(self) -> dict[str, Any]:
        own = self.agents or Agents()
        parameters = dict(self.parameters)
        graph = {"graph": parameters.pop("graph")} if "graph" in parameters else {}
        given = {key: getattr(own, key) for key in own.model_fields_set}
        return graph | given | {"policy": SHORT_FORM, "parameters": parameters | own.parameters}

    def derive(self) -> None:
        if self.agents:
            self.agents.derive(self.period)
        if self.agents and self.is_short_form and self.distributed:
            # A saved scenario has every key of `agents`, and must give the same graph again.
            self.agents.__dict__["graph"] = self.distributed.graph

    @property
    def graph_place(self) -> Place:
        """Where the graph was written."""
        in_agents = self.agents and self.agents.was_given("graph")
        section = "parameters" if self.is_short_form and not in_agents else "agents"
        return "secondary", section, "graph"
