"""A started policy, shown made-up observations so that its answers can be studied."""

import copy
import math
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from kappagrid.agents.hosting.runner import items_of
from kappagrid.agents.hosting.worker import Worker
from kappagrid.agents.policies.interface import AgentObservation, Log, Neighbour, Send
from kappagrid.broker.mqtt.messages import Command, Observation, Reading, Switch, Telemetry
from kappagrid.errors import RunError
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.schema.secondary import PLANT

from ..ports import FLOWS, Signal
from . import policy_state
from .refusal import NotIncluded, PolicyFailed

Values = dict[Signal, float]
ECHOED = ("frequency_offset", "voltage_offset", "kappa_v", "kappa_theta")
"""The commands that telemetry repeats."""
HELD = ("available", "soc")
"""The fields of telemetry that the linear microgrid does not move."""
_READING = ("v", "angle", "f")
CENTRAL, AGENTS = "central", "agents"


class ProbeBench:
    """What all the probes of one analysis share."""

    def __init__(self, scenario: Scenario, patience: float = math.inf) -> None:
        self.scenario = scenario
        self.worker = Worker("it", scenario.secondary.timeout, RunError)
        self.values: Values = {}
        """Every signal's value at rest."""
        self.sizes: Values = {}
        """A large change of each signal that the microgrid has."""
        self.seen: Observation
        """The telemetry at rest, for all that is not a signal."""
        self.reported: dict[str, list[Signal]] = {}
        """The signals in each inverter's telemetry."""
        self.meters: dict[str, tuple[tuple[str, str], ...]] = {}
        """The kind and name of each side of a breaker."""
        self.readings: dict[tuple[str, str], Reading] = {}
        """Each meter's reading in `seen`."""
        self.sent: dict[str, Message] = {}
        """What each agent tells its neighbours."""
        self.patience, self._began = patience, time.monotonic()

    def size(self, signal: Signal) -> float:
        return self.sizes.get(signal) or max(abs(self.values.get(signal, 0.0)), 1.0)

    def call(self, function: Any, layer: str) -> Any:
        if time.monotonic() - self._began > self.patience:
            raise NotIncluded("it is slow to linearise; `kappagrid analyze` will wait for it")
        try:
            return self.worker.call(function, "under test")
        except RunError as error:
            if self.worker.is_busy:
                raise NotIncluded(str(error)) from None
            raise PolicyFailed(str(error), layer) from None


def _mapped(value: Any, name: str, change: Callable[[str, Any], Any]) -> Any:
    """A value of a message, with `change(its full name, leaf)` in the place of each leaf."""
    if isinstance(value, dict):
        return {key: _mapped(entry, f"{name}/{key}", change) for key, entry in value.items()}
    if isinstance(value, list):
        return [_mapped(entry, f"{name}/{n}", change) for n, entry in enumerate(value)]
    return change(name, value)


class Message:
    """What an agent sends at rest. Its floats are signals, and its counters go on counting."""

    def __init__(self, answer: "Answer", tick: int, before: "Message | None") -> None:
        self.signals = [signal for signal in answer.values if signal.kind == "sent"]
        self._by_name = {signal.field: signal for signal in self.signals if signal.field}
        self._shape, self._tick = answer.message, tick
        self._leaves: dict[str, Any] = {}
        _mapped(self._shape, "", self._leaves.setdefault)
        self._counting = {
            name: leaf - earlier
            for name, leaf in self._leaves.items()
            if before and type(leaf) is type(earlier := before._leaves.get(name)) is int
        }

    def at(self, tick: int, values: Mapping[Signal, float]) -> dict[str, Any]:
        def leaf_at(name: str, leaf: Any) -> Any:
            if name in self._counting:
                return leaf + self._counting[name] * (tick - self._tick)
            return values[self._by_name[name]] if name in self._by_name else leaf

        return dict(_mapped(self._shape, "", leaf_at))


class Answer:
    """What a policy gave at one tick."""

    def __init__(self, items: Iterable[object] | None, sender: str) -> None:
        self.values: Values = {}
        self.ramps: Values = {}
        self.modes: dict[str, str] = {}
        self.switches = False
        self.message: dict[str, Any] | None = None
        for item in items_of(items, (Command, Switch, Send, Log)):
            if isinstance(item, Command):
                self._command(item, item.inverter or sender)
            elif isinstance(item, Send):
                self.message = (self.message or {}) | item.values
            elif isinstance(item, Switch):
                self.switches = True
        leaves: dict[str, Any] = {}
        _mapped(self.message, "", leaves.setdefault)
        self.values |= {Signal("sent", sender, k): x for k, x in leaves.items() if type(x) is float}
        self.whole_numbers = {name: x for name, x in leaves.items() if type(x) is int}
        if self.message is not None:
            self.values[Signal("sent", sender, "")] = 0.0  # That there is a message at all.

    def _command(self, command: Command, name: str) -> None:
        if command.mode:
            self.modes[name] = command.mode
        given = [(field, getattr(command, field)) for field in ECHOED]
        for field, value in (*given, *(command.setpoint or ())):
            if value is not None:
                self.values[signal := Signal("command", name, field)] = value
                if command.ramp and not field.endswith("offset"):
                    self.ramps[signal] = command.ramp


class Probe:
    """Holds a policy at rest. Every experiment is made on a copy."""

    layer: str
    name = ""

    def __init__(self, bench: ProbeBench, policy: Any, tick: int) -> None:
        self.bench, self.policy, self.tick = bench, policy, tick
        self.ages: dict[str, int | None] = {}
        """In ticks, for each sender that has a message. None if its last message never changes."""
        self.oldest = tick
        """The earliest tick that a message may carry, so that none predates the probing."""
        self.answer = Answer((), self.name)
        """At the last tick."""
        self.policy = self.copy()

    def inputs(self) -> list[Signal]:
        raise NotImplementedError

    def sender(self, signal: Signal) -> str:
        return signal.name if signal.kind in ("inverter", "sent") else PLANT

    def _observation(self, tick: int, values: Mapping[Signal, float]) -> object:
        raise NotImplementedError

    def copy(self) -> Any:
        try:
            return policy_state.duplicate(self.policy, self.bench.scenario)
        except Exception as error:
            raise NotIncluded(f"it cannot be copied ({error})", self.layer) from None

    def fork(self) -> "Probe":
        fork = copy.copy(self)
        fork.policy = self.copy()
        return fork

    def ask(self, policy: Any, changes: Values | None = None, later: int = 0) -> Answer:
        """Step a copy of the policy, with some signals moved from their values at rest."""
        values = self.bench.values
        if changes:
            values = values | {signal: values[signal] + by for signal, by in changes.items()}
        seen = self._observation(self.tick + later, values)
        answer: Answer = self.bench.call(lambda: Answer(policy.step(seen), self.name), self.layer)
        return answer

    def advance(self) -> None:
        self.answer = self.ask(self.policy)
        self.tick += 1

    def _sent_at(self, tick: int, sender: str) -> int:
        age = self.ages[sender]
        return self.oldest if age is None else max(tick - age, self.oldest)

    def _when(self, tick: int, sender: str | None = None) -> dict[str, Any]:
        """The `step` and `t` of a tick, or of the sender's newest message at that tick."""
        tick = tick if sender is None else self._sent_at(tick, sender)
        scenario = self.bench.scenario
        step = tick * scenario.steps(scenario.secondary.period)
        return {"step": step, "t": scenario.time(step)}

    def _telemetry(self, name: str, values: Mapping[Signal, float], when: Any) -> Telemetry:
        moved = {signal.field: values[signal] for signal in self.bench.reported[name]}
        return self.bench.seen.inverters[name].model_copy(update=moved | when)


class CentralProbe(Probe):
    layer = CENTRAL

    def inputs(self) -> list[Signal]:
        kinds = ("inverter", "bus", "emf", "part")
        return [s for s in self.bench.values if s.kind in kinds and self.sender(s) in self.ages]

    def _observation(self, tick: int, values: Mapping[Signal, float]) -> Observation:
        inverters = {
            name: self._telemetry(name, values, self._when(tick, name))
            for name in self.ages
            if name != PLANT
        }
        plant = self._plant(tick, values) if PLANT in self.ages else None
        update = self._when(tick) | {"inverters": inverters, "plant": plant}
        return self.bench.seen.model_copy(update=update)

    def _plant(self, tick: int, values: Mapping[Signal, float]) -> object:
        def moved(reading: Reading, kind: str, name: str) -> Reading:
            """A transformer's side is its bus's reading with the ratio taken out."""
            v, angle, f = (values[Signal(kind, name, field)] for field in _READING)
            meter = self.bench.readings[kind, name]
            ratio = reading.v / meter.v if meter.v else 1.0
            return Reading(v=v * ratio, angle=angle + (reading.angle - meter.angle), f=f)

        plant = self.bench.seen.plant
        assert plant
        breakers = {}
        for name, breaker in plant.breakers.items():
            update: dict[str, Any] = {key: values[Signal("part", name, key)] for key in FLOWS}
            if meters := self.bench.meters.get(name):
                sides = zip(breaker.sides or (), meters, strict=True)
                update["sides"] = tuple(moved(side, *meter) for side, meter in sides)
            breakers[name] = breaker.model_copy(update=update)
        buses = {name: moved(reading, "bus", name) for name, reading in plant.buses.items()}
        return plant.model_copy(
            update=self._when(tick, PLANT) | {"buses": buses, "breakers": breakers}
        )


class AgentProbe(Probe):
    layer = AGENTS

    def __init__(self, bench: ProbeBench, policy: Any, tick: int, name: str) -> None:
        self.name = name
        super().__init__(bench, policy, tick)

    def inputs(self) -> list[Signal]:
        messages = filter(None, map(self.bench.sent.get, self.ages))
        received = [signal for message in messages for signal in message.signals]
        return self.bench.reported[self.name] + received

    def _observation(self, tick: int, values: Mapping[Signal, float]) -> AgentObservation:
        weights, now = self.bench.scenario.graph[self.name], self._when(tick)
        neighbours = {
            sender: Neighbour(
                values=message.at(self._sent_at(tick, sender), values),
                sent=self._when(tick, sender)["t"],
                weight=weights[sender],
            )
            for sender in self.ages
            if (message := self.bench.sent.get(sender))
        }
        report = self._telemetry(self.name, values, now)
        return AgentObservation(**now, own=report, neighbours=neighbours)
