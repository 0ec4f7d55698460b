"""Companion models: each element as a conductance beside a current that holds its past.

`trap` is 1 for a trapezoidal step of h, and 0 for a backward-Euler step of h/2. Both have the same
conductances, so they share one factorisation.
"""

from kappagrid.jit import Array, Record, inline
from kappagrid.vectors import space_vector


@inline
def bus_vector(v: Array, node: int) -> complex:
    return space_vector(v[node], v[node + 1], v[node + 2])


@inline
def branch_vector(branches: Array, first: int) -> complex:
    """The currents of three branches."""
    return space_vector(branches[first].i, branches[first + 1].i, branches[first + 2].i)


@inline
def across(branch: Record, v: Array) -> float:
    u: float = branch.k_a * v[branch.a] + branch.k_b * v[branch.b] + branch.k_c * v[branch.c]
    return u


@inline
def draw(branch: Record, current: float, injected: Array) -> None:
    injected[branch.a] -= branch.k_a * current
    injected[branch.b] -= branch.k_b * current
    if branch.k_c != 0.0:
        injected[branch.c] -= branch.k_c * current


@inline
def prepare_branch(branch: Record, injected: Array, trap: float) -> None:
    past = branch.z_l * branch.i - branch.v_c + trap * (branch.v_l - branch.z_c * branch.i)
    branch.history = branch.g * (branch.emf + past)
    draw(branch, branch.history, injected)


@inline
def finish_branch(branch: Record, v: Array, trap: float) -> None:
    i = branch.g * across(branch, v) + branch.history
    branch.v_l = branch.z_l * (i - branch.i) - trap * branch.v_l
    branch.v_c += branch.z_c * (i + trap * branch.i)
    branch.i = i
