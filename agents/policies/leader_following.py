"""Leader-following consensus, after Bidram, Davoudi and Lewis.

    Ω_i' = -c_f·[Σ a_ij·(f_i - f_j) + g_i·(f_i - f0)] - c_p·Σ a_ij·(d_i - d_j)
    e_i' = -c_v·[Σ a_ij·(v_i - v_j) + g_i·(v_i - 1)]

g_i is above 0 only for a leader. d_i = f0 + Ω_i - f_i is how far the unit has slid down its droop
line, which is their m_i·P_i under any control law.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from kappagrid.broker.mqtt.messages import Command
from kappagrid.errors import InputError, suggest
from kappagrid.scenarios.schema.agents import Graph
from kappagrid.scenarios.schema.base import Factor, Name, Rate
from kappagrid.scenarios.schema.events import MAX_FREQUENCY_OFFSET, MAX_VOLTAGE_OFFSET
from kappagrid.scenarios.schema.scenario import Scenario

from .base import is_running, require_offsets, running_neighbours, within
from .interface import AgentObservation, AgentPolicy, Send


@dataclass
class LeaderFollowing(AgentPolicy):
    """Only the leaders know the nominal values, and the others follow their neighbours.

    It sends `f` and `droop` in Hz, and `v` in per unit.
    """

    leaders: list[Name] | None = None
    """The inverters that know the nominal values. Default: the first on the graph."""
    pinning: Factor = 1.0
    """g: the weight that a leader gives to the nominal values."""
    frequency_gain: Rate = 2.0
    """c_f, the gain of the frequency loop."""
    power_gain: Rate | None = None
    """c_p, for the sharing of active power. Default: `frequency_gain`."""
    voltage_gain: Rate = 0.0
    """c_v, the gain of the voltage loop. At 0 that loop is off."""

    def start(self, scenario: Scenario, name: str) -> None:
        require_offsets(scenario, name)
        graph = scenario.graph
        leaders = list(graph)[:1] if self.leaders is None else self.leaders
        for leader in leaders:
            if leader not in graph:
                raise InputError(
                    f"the leader '{leader}' is not on the graph; {suggest(leader, list(graph))}"
                )
        if not _hears_any(graph, name, set(leaders)):
            raise InputError(f"no path leads from a leader to '{name}'; add an edge or a leader")
        self.nominal, self.period = scenario.system.frequency, scenario.secondary.period
        self.g = self.pinning if name in leaders else 0.0

    def step(self, seen: AgentObservation) -> Iterator[Command | Send]:
        report = seen.own
        if not is_running(report):
            yield Send(running=False)
            return
        ours = {
            "f": report.f,
            "v": report.v,
            "droop": self.nominal + report.frequency_offset - report.f,
        }
        heard = running_neighbours(seen)
        gap = {key: sum(m.weight * (ours[key] - m.values[key]) for m in heard) for key in ours}
        power_gain = self.frequency_gain if self.power_gain is None else self.power_gain
        fall = self.frequency_gain * (gap["f"] + self.g * (report.f - self.nominal))
        offset = report.frequency_offset - self.period * (fall + power_gain * gap["droop"])
        voltage = None
        if self.voltage_gain:
            fall = self.voltage_gain * (gap["v"] + self.g * (report.v - 1))
            voltage = within(report.voltage_offset - self.period * fall, MAX_VOLTAGE_OFFSET)
        yield Command(frequency_offset=within(offset, MAX_FREQUENCY_OFFSET), voltage_offset=voltage)
        yield Send(**ours)


def _hears_any(graph: Graph, name: str, leaders: set[str]) -> bool:
    reached, frontier = {name}, {name}
    while frontier and reached.isdisjoint(leaders):
        frontier = {sender for receiver in frontier for sender in graph[receiver]} - reached
        reached |= frontier
    return not reached.isdisjoint(leaders)
