"""All that is needed of one inverter's law, as plain data. A run needs none of its Python."""

import cmath
import copy
import hashlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from kappagrid.law import ControlLaw, Inputs, own_depth

from . import memory
from .equilibrium import Equations, behaviour_of, equations_of
from .graph import Node, needed
from .memory import FIRST_STATE, INPUTS, OUTPUTS, SLOW, Writes
from .signals import Real, is_number, is_real
from .tracer import ANGLE, Tracer, WrongResult

_NO_LIMIT = 1e6


@dataclass(frozen=True, eq=False)
class Program:
    nodes: tuple[Node, ...]
    constants: tuple[float, ...]
    step: Writes
    shift: Writes
    """What it adds to its set-point. Empty for nothing."""
    reset: Writes
    refine: Writes
    """`reset`, and then `refine` a few times, start the law without a bump."""
    residual: Writes
    """Empty where the steady state is solved for, from `equations`."""
    equations: tuple[Equations, Equations] | None
    """Without and with the current limit."""
    turn: complex
    """Where its frame lies against the capacitor voltage when it starts."""
    guesses: dict[str, Any]
    slots: dict[str, int]
    """The first slot of each state."""
    size: int
    """In slots."""
    slots_read: frozenset[int]
    slope: float | None
    """The watts that it adds for each rad/s that the frequency falls, if that is constant."""
    bandwidth: float | None
    """How fast power follows its set-point, in rad/s. None for at once."""
    relief: float
    """The rad/s by which each curtailed watt lowers its frequency directly, or 0.

    A DC link holds far less energy than a virtual rotor claims to, so it cannot wait for that.
    """

    @cached_property
    def counters(self) -> list[str]:
        """The states that only add something up, as an energy meter does."""
        free = self.equations[0] if self.equations else None
        counting = {free.unknowns[row] for row in free.counters} if free else set()
        return [name for name in self.guesses if self.slots[name] in counting]

    @cached_property
    def moving_states(self) -> list[str]:
        """The states of the linear model. Flags are left out, and so are counters."""
        return [
            name
            for name, guess in self.guesses.items()
            if not isinstance(guess, bool) and name not in self.counters
        ]

    @property
    def has_fixed_frequency(self) -> bool:
        return self.nodes[self.step[OUTPUTS["delta_omega"]]][0] == "constant"

    def reads(self, name: str, axes: str = "dq") -> bool:
        """Whether the law uses this input, on any of these axes."""
        is_vector = isinstance(Inputs._field_defaults[name], complex)
        return any(INPUTS[name] + (is_vector and axis == "q") in self.slots_read for axis in axes)

    @cached_property
    def digest(self) -> str:
        """Changes with whatever changes the law's step."""
        writes = self.step | self.shift
        used = [self.nodes[n] for n in needed(self.nodes, writes.values())]
        # Some constants come out of linear algebra, whose last digits depend on the machine.
        steps = [
            f"{self.constants[node[1]]:.8g}" if node[0] == "constant" else node for node in used
        ]
        return hashlib.sha256(repr((steps, writes, self.guesses)).encode()).hexdigest()[:16]


def _has_closed_forms(law: ControlLaw) -> bool:
    """A parent class's closed forms do not count if a subclass has changed `step`."""
    forms = {name: own_depth(law, name) for name in ("initialise", "steady_residual")}
    written = [name for name, depth in forms.items() if depth <= own_depth(law, "step")]
    if len(written) == 1:
        raise WrongResult(written[0], "write both `initialise` and `steady_residual`, or neither")
    return bool(written)


def _checked(method: str, value: Any, is_right: Any = is_number) -> Any:
    if not is_right(value):
        kind = "a real number" if is_right is is_real else "a number"
        raise WrongResult(method, f"`{method}` gave {value!r:.60}; return {kind}")
    return value


def _trace_step(tracer: Tracer) -> tuple[Writes, list[Any]]:
    """What it writes, and how far that is from resting at the given v* and Δω."""
    x, v_star, delta_omega = tracer.step()
    writes = tracer.state_writes(x) | tracer.output("v_star", v_star)
    writes |= tracer.output("delta_omega", delta_omega)
    writes |= tracer.output("limiting", x.limiting if "limiting" in tracer.guesses else 0.0)
    return writes, tracer.errors(x, v_star - tracer.v_star, delta_omega - tracer.delta_omega)


def _trace_shift(tracer: Tracer) -> Writes:
    shift = _checked("setpoint_shift", tracer.law.setpoint_shift(tracer.now))
    writes = {} if isinstance(shift, complex) and not shift else tracer.output("shift", shift)
    if not tracer.reads(writes) <= SLOW:
        raise WrongResult("setpoint_shift", "`setpoint_shift` may read only κ and the offsets")
    return writes


def check_repeatable(law: ControlLaw) -> None:
    """Raises if `step` does something else the second time."""
    first, second = Tracer(law), Tracer(law)
    if _trace_step(first)[0] != _trace_step(second)[0] or vars(first.graph) != vars(second.graph):
        raise WrongResult(
            "step",
            "`step` does something else on each call, but it is compiled from one; keep all that "
            "changes in `states`, and take noise from the inverter's `sensors`",
        )


def _check_deviation(law: ControlLaw) -> None:
    unit, delta_omega = law.unit, 0.0
    now = Inputs(v_c=complex(unit.v0), v_filtered=unit.v0, v_reference=unit.v0)
    with suppress(Exception):  # On plain numbers, a first guess of 0 may be divided by.
        delta_omega = law.step(law.first_states(), now)[1]
    if abs(delta_omega / unit.omega_0 - 1) < 0.1:
        text = "`step` gave about ω0 for Δω; return the deviation, omega - unit.omega_0"
        raise WrongResult("step", text)


def compile_law(law: ControlLaw) -> Program:
    """Raises whatever the law raises, or `Untraceable`."""
    tracer = Tracer(law)
    (step, errors), shift = _trace_step(tracer), _trace_shift(tracer)
    slots_read = frozenset(tracer.reads(step | shift))
    slope, bandwidth = law.frequency_slope(tracer.now), law.setpoint_bandwidth()
    _check_deviation(law)
    equations, turn, relief = None, 1 + 0j, 0.0
    refine: Writes = {}
    residual: Writes = {}
    if _has_closed_forms(law):
        law.initialise(first := law.first_states(), tracer.now, tracer.v_star, tracer.delta_omega)
        reset = tracer.state_writes(first)
        error = law.steady_residual(tracer.now, tracer.delta_omega)
        residual = tracer.output("v_star", _checked("steady_residual", error))
        if slope is None:
            slope = behaviour_of(equations_of(_without_limit(law)), law.unit).slope
    else:
        equations = equations_of(_without_limit(law)), equations_of(law)
        behaviour, start = behaviour_of(equations[0], law.unit), equations[0].slots
        slope, turn = behaviour.slope if slope is None else slope, cmath.exp(1j * start[ANGLE])
        if not bandwidth and behaviour.slope and behaviour.bandwidth:
            relief, bandwidth = 1 / behaviour.slope, law.unit.omega_0
        states = range(FIRST_STATE, tracer.end)
        reset = {slot: tracer.graph.own_constant(float(start[slot])) for slot in states}
        refine = _refined(tracer, errors, behaviour.restart_gains)
    is_constant = not isinstance(_checked("frequency_slope", slope, is_real), Real)
    step[OUTPUTS["slope"]] = tracer.graph.own_constant(slope) if is_constant else slope.position
    return Program(
        nodes=tuple(tracer.graph.nodes),
        constants=tuple(tracer.graph.constants),
        step=step,
        shift=shift,
        reset=reset,
        refine=refine,
        residual=residual,
        equations=equations,
        turn=turn,
        guesses=tracer.guesses,
        slots=tracer.slots,
        size=tracer.end,
        slots_read=slots_read,
        slope=float(slope) if is_constant else None,
        bandwidth=bandwidth,
        relief=relief,
    )


def _without_limit(law: ControlLaw) -> ControlLaw:
    """A limiter hides the way to the steady state, so that is first sought without it."""
    free = copy.copy(law)
    for name in [name for name in vars(free) if hasattr(getattr(type(law), name, None), "func")]:
        del vars(free)[name]  # A cached property may hold the limit.
    vars(free)["unit"] = law.unit._replace(current_limit=_NO_LIMIT * law.unit.current_limit)
    return free


def _refined(tracer: Tracer, errors: list[Any], gains: Any) -> Writes:
    """One step of Newton's method, with the Jacobian of no load."""
    graph, writes = tracer.graph, {}
    for slot, row in zip(tracer.number_slots, gains.tolist(), strict=True):
        state = memory.read(graph, slot, 0.0)
        for gain, error in zip(row, errors, strict=True):
            state = state - Real(graph, graph.own_constant(gain)) * error
        writes[slot] = state.position
    return writes
