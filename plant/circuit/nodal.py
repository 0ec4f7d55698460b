"""The nodal matrix and its factorisation, made anew at each switching and kept between."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import ThreadpoolController

from kappagrid.compiler.jit import Array, Function, Records, records

from ..kernel.state import Circuit, Elimination
from .assembly import TO_PHASES

_LEAK = 1e-13
_NULL_PIVOT = 1e-7
_POOLS = ThreadpoolController()


def one_blas_thread(function: Function) -> Function:
    """Keep BLAS on one thread. With more, it sums in another order and rounds differently."""
    return _POOLS.wrap(limits=1, user_api="blas")(function)


def incidence(circuit: Circuit) -> Any:
    """The elements' voltages from the nodes', ground left out.

    The elements are the branches, and then three terminals of each inverter.
    """
    branches, bridges, nodes = circuit.branches, circuit.bridges, len(circuit.pivots)
    wires, phases = bridges["wires"][:, None], np.arange(3)
    used = (wires > 2) | (phases == 0)
    plus = np.where(wires == 2, bridges["live"][:, None], bridges["node"][:, None] + phases)
    minus = np.broadcast_to(bridges["neutral"][:, None], plus.shape)
    terminals = len(branches) + np.arange(plus.size)
    rows = np.r_[np.tile(np.arange(len(branches)), 4), terminals, terminals]
    columns = np.concatenate([*(branches[end] for end in "abcd"), plus.ravel(), minus.ravel()])
    values = np.concatenate(
        [
            *(branches[f"k_{end}"] for end in "abcd"),
            used.ravel(),
            -1.0 * (used & (wires != 3)).ravel(),
        ]
    )
    shape = len(branches) + plus.size, nodes + 1
    taps = sparse.csr_array((values, (rows, columns)), shape=shape)[:, :nodes]
    taps.eliminate_zeros()
    return taps


def _inverse_among(closed: Array, impedances: Array) -> Array:
    """The inverse of each matrix, with its open conductors' rows and columns taken out."""
    both = closed[:, :, None] & closed[:, None, :]
    inverse = np.linalg.inv(np.where(both, impedances, np.eye(closed.shape[1]))) * both
    return (inverse + inverse.transpose(0, 2, 1)) / 2


def _members(circuit: Circuit) -> tuple[Array, Array]:
    """Four branches for each bundle, and which of them really belong to it."""
    first, belongs = circuit.bundles["first"], np.arange(4) < circuit.bundles["count"][:, None]
    return first[:, None] + np.arange(4) * belongs, belongs


def bundle_admittances(circuit: Circuit, impedances: Array) -> Array:
    members, belongs = _members(circuit)
    return _inverse_among(belongs & circuit.branches["closed"][members], impedances)


def _bridge_admittances(circuit: Circuit, on_axes: Array, zero: Array) -> Array:
    """Among each inverter's terminals, from its impedances on the two axes and the zero one."""
    wires, closed = circuit.bridges["wires"], circuit.bridges["closed"] != 0
    count = np.maximum(closed.sum(axis=1), 1)[:, None, None]
    paths = closed[:, :, None] * (np.eye(3) - closed[:, None, :] / count)
    paths[wires == 2] = closed[wires == 2, :1, None] * np.diag([1.0, 0.0, 0.0])
    admittances, four = paths / on_axes[:, None, None], wires == 4
    impedances = on_axes[four, None, None] * np.eye(3) + (zero - on_axes)[four, None, None] / 3
    admittances[four] = _inverse_among(closed[four], impedances)
    return admittances


def blocks(size: int, members: Array, values: Array) -> Any:
    """A sparse matrix with each small matrix of `values` among its row of `members`."""
    rows, columns = np.broadcast_arrays(members[:, :, None], members[:, None, :])
    return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))


def among_elements(circuit: Circuit, branches: Array, bundles: Array | None, bridges: Array) -> Any:
    """The elements' currents from their voltages. With no `bundles`, no branch is coupled."""
    terminals = len(branches) + np.arange(3 * len(bridges)).reshape(-1, 3)
    diagonal = np.r_[branches, np.zeros(terminals.size)]
    whole = blocks(len(diagonal), terminals, bridges)
    if bundles is not None and len(bundles):
        members, _ = _members(circuit)
        diagonal[members], whole = 0, whole + blocks(len(diagonal), members, bundles)
    return whole + sparse.diags_array(diagonal)


def _factors(symmetric: Any) -> Any:
    """LU with no pivoting, in minimum-degree order, under which a radial feeder has no fill."""
    packed = sparse.csc_array(symmetric)
    packed.eliminate_zeros()
    return splu(packed, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def reference_ties(circuit: Circuit, taps: Any, node_voltage: Array, admittance: Any) -> Any:
    """Conductances that carry no current, and make the matrix regular where a part floats.

    Each direction in which voltages are undetermined is tied to zero at one bus. So a floating
    island has no zero-sequence voltage there, and a dead conductor reads 0 V. The directions are
    found with unit conductances in per unit, where a tiny pivot cannot be mere rounding.
    """
    branches, nodes = circuit.branches, len(circuit.pivots)
    live, ones = branches["closed"] & (branches["weight"] > 0), np.ones(len(circuit.bridges))
    per_unit = sparse.csr_array(taps * node_voltage[None, :])
    per_unit = per_unit * (1 / np.maximum(abs(per_unit).sum(axis=1), 1e-300))[:, None]
    unit = among_elements(circuit, 1.0 * live, None, _bridge_admittances(circuit, ones, ones))
    shape = per_unit.T @ unit @ per_unit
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
    taken: dict[int, list[Array]] = {}
    for n, node in enumerate(loose):
        near, direction = np.array([node]), np.ones(1)
        if not unconnected[node]:
            whole = tied.solve(np.eye(1, nodes, int(node))[0]).round(6)
            moved = np.flatnonzero(whole[:bus_nodes])
            if node < bus_nodes or len(moved):
                bus = int(node if node < bus_nodes else moved[0]) // 3
                directions = [*taken.get(bus, []), whole[3 * bus : 3 * bus + 3]]
                # A second tie in the same direction would leave a node inside some part loose.
                if np.linalg.matrix_rank(directions, tol=1e-4) == len(directions):
                    near, direction, taken[bus] = 3 * bus + np.arange(3), directions[-1], directions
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
    zero, of_line = bridges["zero"], bridges["z_line"] + line_resistance(circuit)
    is_fed = bridges["running"] & (bridges["wires"] == 4)
    zero["g_filter"] = is_fed / np.maximum(zero["z_filter"] + zero["r_filter"], 1e-300)
    zero["z_thevenin"] = 1 / (bridges["y_c"] + zero["g_filter"])
    on_axes = of_line + bridges["z_thevenin"]
    zero["g"] = terminals = _bridge_admittances(circuit, on_axes, of_line + zero["z_thevenin"])
    plane = (2 / 3 * TO_PHASES.T @ (terminals * on_axes[:, None, None]) @ TO_PHASES).round(14)
    single, closed = bridges["wires"] == 2, bridges["closed"][:, 0]
    bridges["g_aa"] = np.where(single, closed, plane[:, 0, 0]) / on_axes
    bridges["g_ab"] = ~single * plane[:, 0, 1] / on_axes
    bridges["g_bb"] = np.where(single, closed, plane[:, 1, 1]) / (
        on_axes + bridges["second"]["resistance"]
    )
    bundles = circuit.bundles
    bundles["g"] = bundle_admittances(circuit, bundles["r"] + bundles["z_l"])

    taps = incidence(circuit)
    elements = among_elements(circuit, branches["g"] * branches["weight"], bundles["g"], terminals)
    admittance = taps.T @ elements @ taps
    factors = _factors(admittance + reference_ties(circuit, taps, node_voltage, admittance))
    node_of = np.argsort(factors.perm_c)
    lower = sparse.tril(factors.L, -1, format="csc")
    lower.eliminate_zeros()
    eliminations = records(lower.nnz, Elimination)
    eliminations["source"] = np.repeat(node_of, np.diff(lower.indptr))
    eliminations["target"] = node_of[lower.indices]
    eliminations["factor"] = lower.data
    circuit.pivots[node_of] = 1 / factors.U.diagonal()
    return circuit.replace(eliminations=_by_level(eliminations, len(node_of)))


def _by_level(eliminations: Records[Elimination], nodes: int) -> Records[Elimination]:
    """Put independent eliminations next to each other, so that the processor overlaps them."""
    level = [0] * nodes
    for target, source in eliminations[["target", "source"]].tolist():
        level[target] = max(level[target], level[source] + 1)
    return eliminations[np.argsort(np.take(level, eliminations["source"]), kind="stable")]


def line_resistance(circuit: Circuit) -> Array:
    bridges = circuit.bridges
    return bridges["r_line"] + ~bridges["running"] * bridges["r_blocked"]
