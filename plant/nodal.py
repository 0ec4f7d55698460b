"""The nodal matrix and its factorisation, made anew at each switching and kept between."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import ThreadpoolController

from kappagrid.jit import Array, Function, records

from .assembly import TO_PHASES
from .kernel.state import ELIMINATION, Circuit

_LEAK = 1e-13
_NULL_PIVOT = 1e-7
_POOLS = ThreadpoolController()


def one_blas_thread(function: Function) -> Function:
    """BLAS rounds otherwise on more threads, which would make the bits depend on the caller."""
    return _POOLS.wrap(limits=1, user_api="blas")(function)


def incidence(circuit: Circuit) -> Any:
    """Branch voltages from node voltages, ground left out."""
    branches, nodes = circuit.branches, len(circuit.pivots)
    rows = np.tile(np.arange(len(branches)), 3)
    columns = np.concatenate([branches[end] for end in "abc"])
    values = np.concatenate([branches[f"k_{end}"] for end in "abc"])
    return sparse.csr_array((values, (rows, columns)), shape=(len(branches), nodes + 1))[:, :nodes]


def current_paths(circuit: Circuit) -> Array:
    """For each inverter, the projection onto the phase currents that its closed poles allow."""
    closed = circuit.bridges["closed"].astype(float)
    count = np.maximum(closed.sum(axis=1), 1)[:, None, None]
    return closed[:, :, None] * (np.eye(3) - closed[:, None, :] / count)


def matrix(circuit: Circuit, branch_admittance: Array, bridge_admittance: Array) -> Any:
    taps, nodes = incidence(circuit), len(circuit.pivots)
    blocks = current_paths(circuit) * bridge_admittance[:, None, None]
    first = circuit.bridges["node"].astype(int)[:, None, None]
    rows, columns = np.broadcast_arrays(first + np.arange(3)[:, None], first + np.arange(3))
    total = sparse.csc_array(
        (blocks.ravel(), (rows.ravel(), columns.ravel())), shape=(nodes, nodes)
    )
    return total + taps.T @ (taps * branch_admittance[:, None])


def _factors(symmetric: Any) -> Any:
    """LU with no pivoting, in minimum-degree order, under which a radial feeder has no fill."""
    packed = sparse.csc_array(symmetric)
    packed.eliminate_zeros()
    return splu(packed, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def pins(circuit: Circuit, node_voltage: Array, admittance: Any) -> Any:
    """Conductances that carry no current, and make the matrix regular where a part floats.

    Each direction in which voltages are undetermined is tied to zero at one bus. So a floating
    island has no zero-sequence voltage there, and a dead conductor reads 0 V. The directions are
    found with unit conductances in per unit, where a tiny pivot cannot be mere rounding.
    """
    branches, nodes = circuit.branches, len(circuit.pivots)
    base = np.append(node_voltage, 0.0)
    live = branches["closed"] & (branches["weight"] > 0)
    branch_base = np.maximum(base[branches["a"]], base[branches["b"]] * abs(branches["k_b"]))
    shape = matrix(circuit, live / branch_base**2, base[circuit.bridges["node"]] ** -2.0)
    shape = shape * node_voltage[:, None] * node_voltage[None, :]
    factors = _factors(shape + _LEAK * sparse.eye_array(nodes))
    loose = np.flatnonzero(factors.U.diagonal()[factors.perm_c] < _NULL_PIVOT)
    if not len(loose):
        return sparse.csc_array((nodes, nodes))
    tied = _factors(
        shape + sparse.csc_array((np.ones(len(loose)), (loose, loose)), shape=shape.shape)
    )
    strength = abs(admittance.diagonal())
    unconnected = shape.diagonal() == 0
    bus_nodes = 3 * (len(circuit.meters) - len(circuit.sources))
    rows, columns, values = [], [], []
    for n, node in enumerate(loose):
        near, direction = np.array([node]), np.ones(1)
        if not unconnected[node]:
            whole = tied.solve(np.eye(1, nodes, int(node))[0]).round(6)
            moved = np.flatnonzero(whole[:bus_nodes])
            if node < bus_nodes or len(moved):
                near = 3 * ((node if node < bus_nodes else moved[0]) // 3) + np.arange(3)
                direction = whole[near]
        rows += [n] * len(near)
        columns += list(near)
        values += list(direction * np.sqrt(strength[near].max() or 1.0))
    ties = sparse.csr_array((values, (rows, columns)), shape=(len(loose), nodes))
    return ties.T @ ties


@one_blas_thread
def factorise(circuit: Circuit, node_voltage: Array) -> Circuit:
    """Set every conductance from the present breaker states, and factorise."""
    branches, bridges = circuit.branches, circuit.bridges
    branches["g"] = branches["closed"] / (branches["r"] + branches["z_l"] + branches["z_c"])
    bridges["g_filter"] = bridges["running"] / (bridges["z_filter"] + bridges["r_filter"])
    # With a pole open, a current that lingered would only pump up the capacitor.
    bridges["decay"] = bridges["decay_into_line"] * bridges["closed"].all(axis=1)
    bridges["z_thevenin"] = 1 / (bridges["y_c"] + bridges["g_filter"])
    g = 1 / (bridges["z_line"] + line_resistance(circuit) + bridges["z_thevenin"])
    plane = (2 / 3 * TO_PHASES.T @ current_paths(circuit) @ TO_PHASES).round(15)
    bridges["g_aa"] = g * plane[:, 0, 0]
    bridges["g_ab"] = g * plane[:, 0, 1]
    bridges["g_bb"] = g * plane[:, 1, 1]

    admittance = matrix(circuit, branches["g"] * branches["weight"], g)
    factors = _factors(admittance + pins(circuit, node_voltage, admittance))
    node_of = np.argsort(factors.perm_c)
    lower = sparse.tril(factors.L, -1, format="csc")
    lower.eliminate_zeros()
    eliminations = records(lower.nnz, ELIMINATION)
    eliminations["source"] = np.repeat(node_of, np.diff(lower.indptr))
    eliminations["target"] = node_of[lower.indices]
    eliminations["factor"] = lower.data
    circuit.pivots[node_of] = 1 / factors.U.diagonal()
    return circuit._replace(eliminations=eliminations)


def line_resistance(circuit: Circuit) -> Array:
    bridges = circuit.bridges
    return bridges["r_line"] + ~bridges["running"] * bridges["r_blocked"]
