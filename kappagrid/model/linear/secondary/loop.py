"""The secondary loop: policies at rest, links and the sampled microgrid, closed."""

import math
from collections.abc import Hashable

import numpy as np
from scipy import linalg

from kappagrid.compiler.jit import Array
from kappagrid.scenarios.schema.secondary import DISPATCHER, PLANT

from ..ports import Signal
from . import policy_state, smoothness
from .equilibrium import Microgrid
from .interconnect import Block, Tap, close, delayed
from .links import Delay, Links
from .policy_equilibrium import echoed, find_equilibrium
from .policy_jacobian import NOT_EVERY_TICK, Model, linearise_policy
from .probes import AGENTS, CENTRAL, HELD, Message, Probe, ProbeBench, Values
from .refusal import NotIncluded, PolicyFailed, Unsettled

_CONSERVED = 1e-4
"""In 1/s. A pole this near 0 belongs to a quantity that the policies conserve."""
_GONE_IN_A_TICK = 1e-4
_FIRST_TICKS, _MOST_FILLING, _TEST_TICKS = 4, 600, 150
_MOST_ROUNDS = 8
_NEAR = 5e-3
"""In signal sizes. A smaller move of the commands leaves the microgrid's linear model as it is."""
_MOST_GROWTH_IN_A_TICK = 20.0


class Loop:
    """Raises `NotIncluded` where the probes have no linear model."""

    def __init__(
        self, microgrid: Microgrid, bench: ProbeBench, probes: list[Probe], at: float
    ) -> None:
        self.microgrid, self.bench, self.probes, self.at = microgrid, bench, probes, at
        self.scenario = bench.scenario
        self.has_central = any(probe.layer == CENTRAL for probe in probes)
        self.notes: list[str] = []
        self._models: dict[str, list[Model]] = {}
        self._poles: dict[str, Array] = {}
        links = Links(self.scenario, at)
        microgrid.show(bench)
        self._start(links)
        models = self._find_equilibrium(links)
        for probe, model in zip(probes, models, strict=True):
            oldest = max(filter(None, probe.ages.values()), default=0)
            smoothness.require_linear(probe, model, _TEST_TICKS + 2 * oldest)
        self._note(models, links)
        self.models = self._models[repr([probe.ages for probe in probes])] = models
        self.poles = self.poles_with(links)

    def _incoming_delays(self, probe: Probe, links: Links) -> dict[str, Delay | None]:
        """The delay from each sender of which the policy has a message."""
        if probe.layer == CENTRAL:
            senders = [*self.bench.seen.inverters, PLANT]
            delays = {sender: links.delay(sender, DISPATCHER) for sender in senders}
            return {sender: delay for sender, delay in delays.items() if delay or self.at}
        delays = {s: links.delay(s, probe.name) for s in self.scenario.graph[probe.name]}
        agents = self.scenario.secondary.distributed
        if self.at and agents and agents.forget_after is None and not all(delays.values()):
            raise NotIncluded("it keeps the last message of a dead link for ever", AGENTS)
        return {sender: delay for sender, delay in delays.items() if delay}

    def _ages(self, probe: Probe, links: Links) -> dict[str, int | None]:
        delays = self._incoming_delays(probe, links)
        return {sender: round(delay.ticks) if delay else None for sender, delay in delays.items()}

    def _command_delay(self, probe: Probe, name: str, links: Links) -> float | None:
        """In samples. None if the commands do not arrive."""
        if probe.layer == AGENTS:
            return 0.0
        return delay.samples if (delay := links.delay(DISPATCHER, name)) else None

    def _start(self, links: Links) -> None:
        """Take the policies through their first ticks, on links with no delay."""
        bench = self.bench
        once: Values = {}
        modes: dict[str, str] = {}
        for probe in self.probes:
            least = int(probe.layer == AGENTS)
            probe.ages = {s: age and least for s, age in self._ages(probe, links).items()}
        for _ in range(_FIRST_TICKS):
            for probe in self.probes:
                probe.advance()
            for probe in self.probes:
                answer = probe.answer
                if answer.switches:
                    raise NotIncluded("it operates breakers", probe.layer)
                if answer.message is not None:
                    message = Message(answer, probe.tick - 1, bench.sent.get(probe.name))
                    bench.sent[probe.name] = message
                    bench.values |= {signal: answer.values[signal] for signal in message.signals}
                elif probe.name in bench.sent:
                    raise NotIncluded(NOT_EVERY_TICK, probe.layer)
                once |= {s: answer.values[s] for s in self._applied([probe], links)}
                for name, mode in answer.modes.items():
                    if self._command_delay(probe, name, links) is not None:
                        modes[name] = mode
        for layer in (CENTRAL, AGENTS):
            answers = [probe.answer.values for probe in self.probes if probe.layer == layer]
            if answers and not any(s.kind == "command" for answer in answers for s in answer):
                raise NotIncluded("it acts on events or plans, and not at every tick", layer)
        for probe in self.probes:
            smoothness.require_repeatable(probe)
        self._require_relative_angles()
        repeated = self._applied(self.probes, links)
        once = {s: x for s, x in once.items() if s not in repeated or "offset" not in s.field}
        if once or modes:
            self.microgrid.apply(once, modes)
            self.microgrid.show(bench)

    def _applied(self, probes: list[Probe], links: Links) -> set[Signal]:
        """The commands of the last tick that reach their inverters."""
        applied = set()
        for probe in probes:
            for signal in (s for s in probe.answer.values if s.kind == "command"):
                if signal not in self.bench.sizes or probe.name not in ("", signal.name):
                    raise PolicyFailed(f"it cannot command '{signal.name}'", probe.layer)
                if signal in applied:
                    raise NotIncluded(f"both policies set the {signal.field} of {signal.name}")
                if self._command_delay(probe, signal.name, links) is not None:
                    applied.add(signal)
        return applied

    def _require_relative_angles(self) -> None:
        islands = self.microgrid.free_angles()
        for probe in (probe for probe in self.probes if islands and probe.layer == CENTRAL):
            model = linearise_policy(probe)
            for angles in islands:
                slopes = np.vstack([model.b, model.d])[:, [s in angles for s in model.inputs]]
                if (abs(slopes.sum(axis=1)) > 1e-4 * abs(slopes).sum(axis=1)).any():
                    raise NotIncluded("it reads an island's angle, which keeps turning", CENTRAL)

    def _find_equilibrium(self, links: Links) -> list[Model]:
        bench, microgrid = self.bench, self.microgrid
        applied, aged = self._applied(self.probes, links), False
        for _ in range(_MOST_ROUNDS):
            models, held = (
                find_equilibrium(self.probes, microgrid.sampled, applied),
                microgrid.commands(),
            )
            if any(abs(bench.values[s] - held[s]) > _NEAR * bench.size(s) for s in applied):
                microgrid.apply({signal: bench.values[signal] for signal in applied}, {})
                microgrid.show(bench)
            elif aged:
                return models
            else:
                for probe, model in zip(self.probes, models, strict=True):
                    _age(probe, model, self._ages(probe, links))
                aged = True
        raise Unsettled("it finds no equilibrium with the microgrid")

    def _note(self, models: list[Model], links: Links) -> None:
        pairs = zip(self.probes, models, strict=True)
        if sum(smoothness.require_no_threshold(probe, model) for probe, model in pairs):
            self.notes.append("The loop leaves out the switching that a large deviation causes.")
        read = {signal.field for model in models for signal in model.inputs}
        if held := [field for field in HELD if field in read]:
            self.notes.append(f"The loop holds telemetry's {' and '.join(held)} constant.")
        if not read:
            self.notes.append("The policy does not react here: it is at a limit, or has no gain.")
        self.notes += links.notes()

    def poles_with(self, links: Links, approximate: bool = False) -> Array:
        """In 1/s, from the rightmost. A policy that looks at its messages' age is studied anew."""
        timing = [
            [self._incoming_delays(probe, links) for probe in self.probes],
            [self._command_delay(self.probes[0], n, links) for n in self.bench.seen.inverters],
        ]
        if (key := repr(timing)) in self._poles:
            return self._poles[key]
        ages = [self._ages(probe, links) for probe in self.probes]
        if repr(ages) not in self._models:
            forks = [probe.fork() for probe in self.probes]
            for fork, model, model_ages in zip(forks, self.models, ages, strict=True):
                _age(fork, model, model_ages)
            self._models[repr(ages)] = [linearise_policy(fork) for fork in forks]
        plant, period = self.microgrid.sampled, self.scenario.secondary.period
        if plant.growth_in_a_tick > _MOST_GROWTH_IN_A_TICK:
            raise NotIncluded("the microgrid itself diverges within one tick")
        z = linalg.eigvals(close(self._blocks(self._models[repr(ages)], links), approximate))
        found = np.log(z[abs(z) > _GONE_IN_A_TICK]) / period
        fast = plant.fast_poles[plant.fast_poles.real * period > math.log(_GONE_IN_A_TICK)]
        found = np.r_[found[abs(found) > _CONSERVED], fast]
        self._poles[key] = found[np.lexsort((-found.imag, -found.real))]
        return self._poles[key]

    def _blocks(self, models: list[Model], links: Links) -> list[Block]:
        plant, period = self.microgrid.sampled, self.scenario.secondary.period
        blocks: list[Block] = []
        commands: dict[Signal, tuple[Hashable, float]] = {}
        for probe in self.probes:
            for signal in sorted(self._applied([probe], links)):
                delay = self._command_delay(probe, signal.name, links) or 0.0
                commands[signal] = signal, delay
                if ramp := probe.answer.ramps.get(signal, 0.0) / period:
                    blocks.append(_ramp(signal, ramp))
                    commands[signal] = (signal, "ramp"), delay + min(ramp, 1) * plant.samples / 2
        read = dict.fromkeys(signal for model in models for signal in model.inputs)
        block, taps = plant.block(commands, (signal for signal in read if signal in plant.rows))
        for signal in read:
            if signal.kind == "sent":
                taps[signal] = [Tap(signal, 0)]
            elif (command := echoed(signal)) and command in commands:
                output, delay = commands[command]
                taps[signal] = [Tap(output, int(delay // plant.samples) + 1)]
        for probe, model in zip(self.probes, models, strict=True):
            delays = self._incoming_delays(probe, links) | {probe.name: Delay(0, 0)}
            inputs = [
                delayed(taps.get(signal, []), age.ticks)
                if (age := delays[probe.sender(signal)])
                else []
                for signal in model.inputs
            ]
            blocks.append(Block(model.a, model.b, model.c, model.d, inputs, [*model.outputs]))
        return [block, *blocks]


def _ramp(signal: Signal, ticks: float) -> Block:
    """A ramp that starts afresh at every tick is a first-order lag."""
    share = np.array([[min(1 / ticks, 1)]])
    return Block(1 - share, share, 1 - share, share, [[Tap(signal, 0)]], [(signal, "ramp")])


def _age(probe: Probe, model: Model, ages: dict[str, int | None]) -> None:
    """Keep a policy at rest until its messages have these ages, and its buffers are full."""

    def kept() -> list[policy_state.Path]:
        """All entries of the sequences that hold the state. A log is not one of them."""
        floats = policy_state.read(probe.policy, policy_state.WHOLE)
        return [path for path in floats if policy_state.shape_of(path) in shapes]

    def rest_a_tick() -> None:
        probe.advance()
        policy_state.write(probe.policy, at_rest, model.depth)

    at_rest = dict(zip(model.states, model.before.tolist(), strict=True))
    shapes = set(map(policy_state.shape_of, model.states))
    entries = kept()
    is_filling = all(path in at_rest for path in entries)
    probe.ages, probe.oldest = ages, probe.tick - 1
    for _ in range(max(filter(None, ages.values()), default=0) + 2):
        rest_a_tick()
    for _ in range(_MOST_FILLING * is_filling):
        if len(entries) == len(entries := kept()):
            break
        rest_a_tick()
