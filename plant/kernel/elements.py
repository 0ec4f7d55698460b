"""Companion models: each element as a conductance beside a current that holds its past.

`trap` is 1 for a trapezoidal step of h, and 0 for a backward-Euler step of h/2. Both have the same
conductances, so they share one factorisation.
"""

from kappagrid.compiler.jit import Array, Floats, Records, inline
from kappagrid.compiler.vectors import phases, space_vector

from .state import BranchState, Bridge, Bundle, CoreState


@inline
def bus_vector(v: Floats, node: int) -> complex:
    return space_vector(v[node], v[node + 1], v[node + 2])


@inline
def branch_vector(branches: Records[BranchState], first: int) -> complex:
    """The currents of three branches."""
    return space_vector(branches[first].i, branches[first + 1].i, branches[first + 2].i)


@inline
def on_wires(bridge: Bridge, vector: complex, common: float) -> tuple[float, float, float]:
    """A converter's quantity in each phase. A single-phase unit's stands three times."""
    if bridge.wires == 2:
        return vector.real, vector.real, vector.real
    a, b, c = phases(vector)
    return a + common, b + common, c + common


@inline
def across(branch: BranchState, v: Floats) -> float:
    u: float = branch.k_a * v[branch.a] + branch.k_b * v[branch.b]
    if branch.k_c != 0.0:
        u += branch.k_c * v[branch.c] + branch.k_d * v[branch.d]
    return u


@inline
def draw(branch: BranchState, current: float, injected: Floats) -> None:
    injected[branch.a] -= branch.k_a * current
    # Without this test, every shunt branch would wait for the last one's sum at the ground.
    if branch.k_b != 0.0:
        injected[branch.b] -= branch.k_b * current
    if branch.k_c != 0.0:
        injected[branch.c] -= branch.k_c * current
        injected[branch.d] -= branch.k_d * current


@inline
def prepare_branch(branch: BranchState, injected: Floats, trap: float) -> None:
    past = branch.z_l * branch.i - branch.v_c + trap * (branch.v_l - branch.z_c * branch.i)
    branch.history = branch.g * (branch.emf + past)
    draw(branch, branch.history, injected)


@inline
def finish_branch(branch: BranchState, v: Floats, trap: float) -> None:
    i = branch.g * across(branch, v) + branch.history
    branch.v_l = branch.z_l * (i - branch.i) - trap * branch.v_l
    branch.v_c += branch.z_c * (i + trap * branch.i)
    branch.i = i


@inline
def _row_times_scratch(bundle: Bundle, matrix: Array, row: int) -> float:
    entries, x = matrix[row], bundle.scratch
    total: float = entries[0] * x[0] + entries[1] * x[1] + entries[2] * x[2] + entries[3] * x[3]
    return total


@inline
def prepare_bundle(
    bundle: Bundle, branches: Records[BranchState], injected: Floats, trap: float
) -> None:
    """Until `finish_bundle`, `v_l` holds all that the coils carry over."""
    for k in range(bundle.count):
        bundle.scratch[k] = branches[bundle.first + k].i
    for k in range(bundle.count):
        branches[bundle.first + k].history = _row_times_scratch(bundle, bundle.z_l, k)
    for k in range(bundle.count):
        branch = branches[bundle.first + k]
        branch.v_l = branch.history + trap * branch.v_l
        bundle.scratch[k] = branch.emf + branch.v_l
    for k in range(bundle.count):
        branch = branches[bundle.first + k]
        branch.history = _row_times_scratch(bundle, bundle.g, k)
        draw(branch, branch.history, injected)


@inline
def finish_bundle(bundle: Bundle, branches: Records[BranchState], v: Floats) -> None:
    for k in range(bundle.count):
        bundle.scratch[k] = across(branches[bundle.first + k], v)
    for k in range(bundle.count):
        branch = branches[bundle.first + k]
        branch.i = _row_times_scratch(bundle, bundle.g, k) + branch.history
    for k in range(bundle.count):
        bundle.scratch[k] = branches[bundle.first + k].i
    for k in range(bundle.count):
        branch = branches[bundle.first + k]
        branch.v_l = _row_times_scratch(bundle, bundle.z_l, k) - branch.v_l


@inline
def passes_knee(core: CoreState, branches: Records[BranchState]) -> bool:
    """In either direction, within the next step. The flux is the linear coil's current times L.

    Switched a step ahead, the core ends that step on its curve, and no current has to jump.
    """
    coil = branches[core.linear]
    is_beyond = abs(coil.i + 2.0 * coil.v_l / coil.z_l) > core.knee
    return bool(is_beyond != branches[core.saturated].closed)
