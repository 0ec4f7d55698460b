"""Components whose own `step` was traced: handing them their inputs, and taking their results."""

from kappagrid.jit import Floats, Records, address, call_element, inline
from kappagrid.vectors import phases

from .elements import branch_vector, bus_vector
from .state import FIRST_SIGNAL, INNER, TURN, BranchState, Clock, DynamicState, H, I, V


@inline
def _put(slots: Floats, slot: int, value: complex) -> None:
    slots[slot], slots[slot + 1] = value.real, value.imag


@inline
def _hand_over(
    dynamic: DynamicState, slots: Floats, branches: Records[BranchState], v: Floats
) -> None:
    _put(slots, V, bus_vector(v, dynamic.node))
    _put(slots, I, branch_vector(branches, dynamic.branch))


@inline
def step_dynamic(
    dynamic: DynamicState,
    memory: Floats,
    branches: Records[BranchState],
    v: Floats,
    clock: Clock,
    trap: float,
) -> None:
    slots = memory[dynamic.first :]
    _hand_over(dynamic, slots, branches, v)
    slots[H] = 0.5 * (1.0 + trap) * clock.h
    _put(slots, TURN, clock.turn if trap else clock.half_turn)
    call_element(dynamic.step, address(memory, dynamic.first), 1)
    inner = phases(complex(slots[INNER], slots[INNER + 1]))
    for p in range(3):
        branches[dynamic.branch + p].emf = -inner[p]


@inline
def report_dynamic(
    dynamic: DynamicState, memory: Floats, branches: Records[BranchState], v: Floats, row: Floats
) -> None:
    slots = memory[dynamic.first :]
    _hand_over(dynamic, slots, branches, v)
    if dynamic.report:
        call_element(dynamic.report, address(memory, dynamic.first), 1)
    for n in range(dynamic.signals):
        row[dynamic.column + n] = slots[FIRST_SIGNAL + n]
