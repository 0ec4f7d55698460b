"""A law's steady state, from its `step` alone.

With n states, the steady state has n + 3 equations: no state moves, and v* and Δω are those that
the circuit needs. The law has n + 1 unknowns of its own: its states, and the angle of its frame.
So two equations are left over, and those are what the law asks of the network.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kappagrid.law import ControlLaw, Inputs, Unit

from . import memory
from .derivatives import Array, differentiate
from .graph import Node, slots_read
from .memory import FIRST_STATE, INPUTS, OUTPUTS
from .tracer import ANGLE, Tracer

_PAIRS = {name: [INPUTS[name], INPUTS[name] + 1] for name in ("i_l", "v_c", "i_g", "i0", "s0")}
_V_STAR = [OUTPUTS["v_star"], OUTPUTS["v_star"] + 1]
TERMINALS = [
    *(slot for pair in _PAIRS.values() for slot in pair),
    INPUTS["v_filtered"],
    *_V_STAR,
    OUTPUTS["delta_omega"],
]
"""The slots that move while the network is being solved."""
_ITERATIONS, _CONVERGED, _MOST_TURN = 30, 1e-10, 0.5
_RANK = 1e-9
_BALANCED = 1e-6
_OUTPUT_WEIGHT = 30.0
"""At a restart, giving the present voltage counts this much more than being at rest."""


@dataclass(frozen=True)
class Equations:
    """The steady equations of one inverter's law, with a point to start from and their scales."""

    nodes: tuple[Node, ...]
    results: tuple[int, ...]
    unknowns: tuple[int, ...]
    """The slots of the states that are numbers, and last that of the angle."""
    constants: tuple[float, ...]
    slots: Array
    row_scales: Array
    unknown_scales: Array
    terminal_scales: Array
    counters: tuple[int, ...] = ()
    """The rows of states that only add something up, as an energy meter does. They never rest."""


def _no_load(unit: Unit) -> list[float]:
    """The slots before the states, at the nominal voltage with no current in the line."""
    i_l = unit.v0 * unit.capacitor
    siemens = 1 / unit.base_impedance
    now = Inputs(
        i_l=i_l,
        v_c=complex(unit.v0),
        v_filtered=unit.v0,
        v_dc=unit.dc_voltage,
        kappa_v=siemens / 0.03,
        kappa_theta=siemens / (0.02 * unit.omega_0),
        v_reference=unit.v0,
        steady_limit=unit.current_limit,
    )
    v_star = unit.v0 + unit.coil * i_l
    slots = memory.flattened(now._asdict() | {"v_star": v_star})
    return slots + [0.0] * (FIRST_STATE - len(slots))


def equations_of(law: ControlLaw) -> Equations:
    """The law's equations. Their first guess is its steady state at no load, or the nearest to
    one."""
    tracer, unit = Tracer(law), law.unit
    results, unknowns = tuple(tracer.steady_equations()), (*tracer.number_slots, ANGLE)
    amperes, volts = unit.rated_current, unit.v0
    bases = [*np.repeat([amperes, volts, amperes, amperes, unit.rating], 2), *[volts] * 3]
    equations = Equations(
        tuple(tracer.graph.nodes),
        results,
        unknowns,
        tuple(tracer.graph.constants),
        np.array(_no_load(unit) + memory.flattened(tracer.guesses)),
        np.ones(len(results)),
        np.ones(len(unknowns)),
        np.array([*bases, unit.omega_0]),
    )
    equations = replace(equations, counters=_counters(equations))
    for _ in range(2):
        solver = Solver([equations := _rescaled(equations)])
        solver.solve()
        equations = replace(equations, slots=solver.slots[:, 0])
    return equations


def _counters(equations: Equations) -> tuple[int, ...]:
    """No other equation reads such a state, and its own change does not depend on it."""
    read = [slots_read(equations.nodes, [result]) for result in equations.results]
    by_unknowns = Solver([equations]).linearised()[1][0]
    return tuple(
        row
        for row, slot in enumerate(equations.unknowns[:-1])
        if not by_unknowns[row, row] and [slot in slots for slots in read].count(True) == 1
    )


def _rescaled(equations: Equations) -> Equations:
    """A state's unit is not known, so each gets the size at which it weighs as the terminals do."""
    plain = replace(
        equations,
        row_scales=np.ones(len(equations.results)),
        unknown_scales=np.ones(len(equations.unknowns)),
    )
    _, by_unknowns, terminals = (part[0] for part in Solver([plain]).linearised())
    columns = np.zeros(by_unknowns.shape[1])
    columns[-1] = 1.0
    # Sizes spread from the terminals along the chain of states, one link in each round.
    for _ in range(by_unknowns.shape[1] + 2):
        rows = _inverse(np.linalg.norm(np.hstack([by_unknowns * columns, terminals]), axis=1))
        found = _inverse(np.linalg.norm(rows[:, None] * by_unknowns, axis=0))
        columns = np.where(columns > 0, columns, found)
    columns = np.where(columns > 0, columns, 1.0)
    rows = _inverse(np.linalg.norm(np.hstack([by_unknowns * columns, terminals]), axis=1))
    rows[[*equations.counters]] = 0
    return replace(equations, row_scales=rows, unknown_scales=columns)


def _inverse(sizes: Array) -> Array:
    return np.divide(1.0, sizes, np.zeros(len(sizes)), where=sizes > 0)


class Solver:
    """For inverters whose equations differ only in their constants."""

    def __init__(self, members: Sequence[Equations]) -> None:
        self._first = members[0]
        self._constants = np.array([member.constants for member in members]).T
        self._rows = np.array([member.row_scales for member in members])
        self._sizes = np.array([member.unknown_scales for member in members])
        self._bases = np.array([member.terminal_scales for member in members])
        self.slots = np.array([member.slots for member in members]).T
        """[slot, inverter]: the inputs, and the unknowns as far as they are solved."""

    def linearised(self) -> tuple[Array, Array, Array]:
        """The scaled errors, and their derivatives by the unknowns and by the terminals."""
        first, count = self._first, len(self._first.unknowns)
        by = [*first.unknowns, *TERMINALS]
        errors, slopes = differentiate(first.nodes, first.results, self.slots, self._constants, by)
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0) * self._rows[:, :, None]
        by_unknowns, terminals = slopes[..., :count], slopes[..., count:]
        return (
            errors * self._rows,
            by_unknowns * self._sizes[:, None],
            terminals * self._bases[:, None],
        )

    def set_inputs(self, slots: Array) -> None:
        """Take the inputs, v* and Δω."""
        self.slots[:ANGLE] = slots[:ANGLE]

    def solve(self) -> None:
        """Move the unknowns to where the errors are least, and find the two that remain."""
        unknowns = list(self._first.unknowns)
        for _ in range(_ITERATIONS):
            errors, by_unknowns, terminals = self.linearised()
            inverse = np.linalg.pinv(by_unknowns, _RANK)
            change = -(inverse @ np.nan_to_num(errors, posinf=0, neginf=0)[..., None])[..., 0]
            if abs(change).max() < _CONVERGED:
                break
            change *= _MOST_TURN / np.maximum(abs(change[:, -1:]), _MOST_TURN)
            self.slots[unknowns] += (change * self._sizes).T
        self.is_balanced = abs(errors).max(axis=1) < _BALANCED
        # If more than two errors remain, keep the two that the network can change the most.
        left_over = terminals - by_unknowns @ inverse @ terminals
        left_over[..., -1] *= 1e-3
        remaining = np.linalg.svd(left_over)[0][..., :2].transpose(0, 2, 1)
        self._residual = (remaining @ errors[..., None])[..., 0]
        self._residual_slopes = remaining @ terminals / self._bases[:, None]

    def residual(self, slots: Array) -> Array:
        """The two remaining errors as one complex number, near the inputs of the last `solve`."""
        moved = (slots[TERMINALS] - self.slots[TERMINALS]).T[..., None]
        return (self._residual + (self._residual_slopes @ moved)[..., 0]) @ np.array([1, 1j])


class Behaviour(NamedTuple):
    """What the linear law at no load says about it."""

    slope: float
    """The watts that it adds for each rad/s that the frequency falls."""
    bandwidth: float | None
    """How fast its frequency follows its power, in rad/s."""
    restart_gains: Array
    """[state, equation]: takes the states nearer to giving v* and Δω without a bump."""


def behaviour_of(equations: Equations, unit: Unit) -> Behaviour:
    _, by_unknowns, terminals = (part[0] for part in Solver([equations]).linearised())
    coil, capacitor = unit.coil / unit.base_impedance, unit.capacitor * unit.base_impedance

    def effect(i_g: complex, v_c: float) -> Array:
        i_l = i_g + capacitor * v_c
        v_star = v_c + coil * i_l
        moved = [i_l.real, i_l.imag, v_c, 0, i_g.real, i_g.imag, 0, 0, 0, 0, v_c]
        return terminals @ [*moved, v_star.real, v_star.imag, 0]

    # One per unit of frequency is answered by the unknowns, the active current and the voltage.
    answers = np.column_stack([by_unknowns, effect(1, 0), effect(0, 1)])
    current = np.linalg.lstsq(answers, -terminals[:, -1], rcond=_RANK)[0][-2]
    slope = float(f"{-current * unit.rating / unit.omega_0:.9g}") if -current > 1e-3 else 0.0

    states, rows = by_unknowns[:, :-1], equations.row_scales
    weights = np.r_[np.ones(len(rows) - 3), [_OUTPUT_WEIGHT] * 3]
    gains = np.linalg.pinv(weights[:, None] * states, _RANK) * weights * rows
    gains *= equations.unknown_scales[:-1, None]
    return Behaviour(slope, _bandwidth(equations, states, effect(1, 0), unit), gains)


def _bandwidth(equations: Equations, states: Array, of_current: Array, unit: Unit) -> float | None:
    """From the lag of Δω behind the active current, at a low frequency."""
    omega, count = 1e-3 * unit.omega_0, states.shape[1]
    shift = np.expm1(1j * omega * unit.h) * equations.row_scales[:count]
    shift = np.where(shift == 0, 1.0, shift * equations.unknown_scales[:-1])
    x = np.linalg.lstsq(np.diag(shift) - states[:count], of_current[:count] + 0j, rcond=None)[0]
    response = -(states[-1] @ x + of_current[-1])
    lag = -response.imag / response.real if response.real > 0 else 0.0
    return float(f"{omega / lag:.6g}") if lag > 0 else None
