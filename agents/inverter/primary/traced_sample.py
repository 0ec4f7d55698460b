"""What every agent computes around its law at each sample. It is traced together with the law.

The measurements are turned into the law's frame, the set-point becomes a current, the DC side
curtails it, and v* becomes a modulation.
"""

import cmath
import math
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

from kappagrid.blocks import limit_current
from kappagrid.blocks.frames import small_turn
from kappagrid.compiler.tracing import memory
from kappagrid.compiler.tracing.code import Code, Inliner, assemble
from kappagrid.compiler.tracing.graph import Graph
from kappagrid.compiler.tracing.memory import Writes
from kappagrid.compiler.tracing.program import Program
from kappagrid.compiler.tracing.signals import Real, Vector
from kappagrid.law import Inputs, Unit
from kappagrid.maths import abs2, clip, dq, logical_not, maximum, where
from kappagrid.scenarios.schema.inverters.inverter import Inverter

from .curtailment import Curtailment, beyond
from .protection import sums_after
from .slots import FIRST_STATE, KINDS, LAW, LAW_KINDS, SLOTS, SLOW

VOLTAGE_FILTER = 30.0
"""rad/s. Power set-points become currents through the voltage, low-passed at this corner."""
VOLTAGE_FLOOR = 0.5
MOST_SLIP = 0.5
"""Δω is kept within this share of ω0."""


class Surroundings(NamedTuple):
    unit: Unit
    clock_h: float
    """The time that the controller's own clock counts in a sample."""
    copies: int
    """The powers that it is given count that many times: 3 for a single-phase unit."""


def code_of(inverter: Inverter) -> Code:
    """It has `step`, `retune` and `measure`, and the law's `reset`, `refine` and `residual`."""
    law = inverter.law
    clock_h = (1 + inverter.clock_error) * law.unit.h
    return _code(law.program, Surroundings(law.unit, clock_h, inverter.copies))


@lru_cache(maxsize=2000)
def _code(program: Program, surroundings: Surroundings) -> Code:
    sample = _Sample(program, surroundings)
    functions = {"step": sample.step(), "measure": sample.measure(), "reset": sample.reset()}
    functions |= {name: sample.law(getattr(program, name)) for name in ("refine", "residual")}
    code = assemble(sample.graph, functions, LAW + program.size, SLOW)
    code.functions["step"] = code.functions["step"]._replace(usual=sample.usual)
    return code


class _Sample:
    def __init__(self, program: Program, surroundings: Surroundings) -> None:
        self.graph = graph = Graph()
        self.program, self.law = program, Inliner(program, graph, LAW)
        self.unit, self.clock_h, copies = surroundings
        capacitance = self.unit.dc_capacitance
        self.dc = Curtailment(self.unit, capacitance, program.bandwidth) if capacitance else None
        self.was = SimpleNamespace(
            **{name: memory.read(graph, SLOTS[name], kind) for name, kind in LAW_KINDS.items()}
        )
        """Each slot as it is before the sample."""
        for power in ("power", "p_max", "p_min"):
            setattr(self.was, power, copies * getattr(self.was, power))
        self.now = self._inputs()
        self.usual: tuple[int, ...] = ()

    def _writes(self, **values: Any) -> Writes:
        writes: Writes = {}
        for name, value in values.items():
            writes |= memory.written(self.graph, SLOTS[name], KINDS[name], value)
        return writes

    def _signal(self, writes: Writes, name: str) -> Any:
        parts = range(SLOTS[name], SLOTS[name] + 1 + isinstance(KINDS[name], complex))
        signals = [Real(self.graph, writes[slot]) for slot in parts]
        return Vector(*signals) if signals[1:] else signals[0]

    def _inputs(self) -> dict[str, Any]:
        """The law's inputs that are not kept from one sample to the next."""
        was, v0 = self.was, self.unit.v0
        back = was.frame.conjugate()
        per_watt = 1.0 / (1.5 * maximum(was.v_filtered, VOLTAGE_FLOOR * v0))
        current = was.current
        if self.program.shift:
            current += self._signal(self.law(self.program.shift), "shift")
        i0, self._is_cut = limit_current(
            current + per_watt * was.power.conjugate(), was.steady_limit
        )
        s0, curtailed = was.power + 1.5 * v0 * current.conjugate(), 0.0
        if self.dc:
            curtailed = self._lowering * per_watt
            i0 = dq(clip(i0.real, per_watt * was.p_min, per_watt * was.p_max) - curtailed, i0.imag)
            s0 = dq(clip(s0.real, was.p_min, was.p_max) - self._lowering, s0.imag)
        measured = {name: getattr(was, f"sampled_{name}") * back for name in Inputs._fields[:3]}
        return measured | {"i0": i0, "s0": s0, "curtailed": curtailed}

    @property
    def _lowering(self) -> Any:
        """The watts by which the set-point is lowered. With `relief`, the frequency is instead."""
        return 0.0 if self.program.relief else self.was.dc_curtailed

    def _bridge_power(self) -> Any:
        i_l, v_c = self.was.sampled_i_l, self.was.sampled_v_c
        return 1.5 * ((v_c * i_l.conjugate()).real + self.unit.r_i * abs2(i_l))

    def measure(self) -> Writes:
        """Only the law's inputs, for its other functions."""
        was, power = self.was, self._bridge_power()
        steady = beyond(was.dc_curtailed, power - was.p_max, power - was.p_min)
        return self._writes(**self.now, shortfall=steady - was.dc_curtailed)

    def reset(self) -> Writes:
        return self.law(self.program.reset) | self._writes(dc_power=self._bridge_power())

    def step(self) -> Writes:
        """While the bridge is blocked, only the frame moves."""
        was, unit, now = self.was, self.unit, self.now
        results = self.law(self.program.step, self._writes(**now))
        v_star, delta_omega, limiting, slope = (
            self._signal(results, name) for name in ("v_star", "delta_omega", "limiting", "slope")
        )
        if self.dc:
            delta_omega -= self.program.relief * was.dc_curtailed
        is_finite = abs2(v_star) + abs(delta_omega) < math.inf
        runs = was.running & is_finite
        self.usual = was.running.position, runs.position

        v_filtered = was.v_filtered + VOLTAGE_FILTER * unit.h * (abs(now["v_c"]) - was.v_filtered)
        moved = {"v_filtered": v_filtered}
        if self.dc:
            centre = now["s0"].real + self._lowering - slope * delta_omega
            moved |= self.dc.step(was, self._bridge_power(), centre, v_filtered)
        writes = self._writes(**{k: where(runs, new, getattr(was, k)) for k, new in moved.items()})
        for slot in (slot for slot in results if slot >= FIRST_STATE):
            held = self.graph.add("slot", slot)
            writes[slot] = self.graph.add("select", was.running.position, results[slot], held)

        most = MOST_SLIP * unit.omega_0
        delta_omega = clip(where(runs, delta_omega, was.delta_omega), -most, most)
        return writes | self._writes(
            **self._modulate(where(runs, v_star, 0j), delta_omega),
            v_c=now["v_c"],
            i_g=now["i_g"],
            delta_omega=delta_omega,
            limiting=limiting,
            held=self._is_cut if self.program.reads("i0") else self._is_cut & (limiting > 0.5),
            **sums_after(was),
            not_finite=was.running & logical_not(is_finite),
        )

    def _modulate(self, v_star: Any, delta_omega: Any) -> dict[str, Any]:
        """The bridge applies v* a sample later and holds it for one, so it is turned 1.5 ahead."""
        was, unit = self.was, self.unit
        angle, slip = unit.omega_0 * self.clock_h, delta_omega * self.clock_h
        ahead = cmath.exp(1.5j * angle) / (unit.dc_voltage / 2)
        modulation = v_star * (was.frame * ahead) * small_turn(1.5 * slip)
        reach = was.v_dc / unit.dc_voltage if self.dc else 1.0
        modulation, saturated = limit_current(modulation, reach)
        frame = was.frame * cmath.exp(1j * angle)
        # The first factor pulls it back onto the unit circle, off which rounding moves it.
        frame = (1.5 - 0.5 * abs2(frame)) * frame * small_turn(slip)
        return {"modulation": modulation, "saturated": saturated, "frame": frame}
