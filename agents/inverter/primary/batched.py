"""A controller's functions as a batch runs them: on the sample buffers, with no copy."""

from functools import cache

from kappagrid.broker.fastlink.buffers import SLOTS, Reply, Sample
from kappagrid.tracing.code import Function, Send
from kappagrid.tracing.graph import Far, Node, needed
from kappagrid.tracing.records import field_of
from kappagrid.tracing.schedule import results_of

from .compiled import DC_VOLTAGES, REPLIES, SAMPLES
from .slots import SLOT

BYTES_PER_PORT = {
    SAMPLES: SLOTS * Sample.dtype.itemsize,
    REPLIES: SLOTS * Reply.dtype.itemsize,
    DC_VOLTAGES: SLOTS * 8,
}
"""A controller's own slots are followed by the distance to its constants, and then by its port's
offset in each of these arrays."""
MORE_SLOTS = 1 + len(BYTES_PER_PORT)


def _far(array: int, size: int, field: str) -> list[Far]:
    """A field's one or two numbers, for a controller with `size` slots."""
    dtype, offset = field_of((Sample if array == SAMPLES else Reply).dtype, field)
    kinds = ("real", "imag") if dtype.kind == "c" else (dtype.str[1:],)
    return [Far(array, size + 1 + array, offset, kind) for kind in kinds]


@cache
def step_on_buffers(step: Function, constants: range, omega_0: float) -> Function:
    """`step`, reading from and writing to the buffers. Its alarm says that a law has failed."""
    size = constants.stop
    sampled = {SLOT.v_dc: Far(DC_VOLTAGES, size + 1 + DC_VOLTAGES, 0)}
    for field in ("i_l", "v_c", "i_g", "p_max", "p_min"):
        slot = getattr(SLOT, field if field.startswith("p_") else f"sampled_{field}")
        sampled |= enumerate(_far(SAMPLES, size, field), slot)
    nodes: dict[int, Node] = {
        n: ("far", sampled[node[1]]) if node[0] == "slot" and node[1] in sampled else node
        for n, node in step.operations
    }
    read = {node[1]: n for n, node in step.operations if node[0] == "slot"}
    written, omega = dict(step.writes), max(nodes) + 2
    nodes |= {omega - 1: ("number", omega_0), omega: ("add", omega - 1, written[SLOT.delta_omega])}
    replied = {
        "modulation": [written.pop(SLOT.modulation + k) for k in range(2)],
        "frame": [read[SLOT.frame + k] for k in range(2)],
        "omega": [omega],
    }
    sends = [
        Send(far, n)
        for field, positions in replied.items()
        for far, n in zip(_far(REPLIES, size, field), positions, strict=True)
    ]
    has_failed = nodes[written[SLOT.failed]][1]
    return Function(
        tuple(nodes.items()),
        tuple(written.items()),
        tuple(sends),
        has_failed,
        step.usual,
        constants,
    )


@cache
def while_all_run(step: Function) -> Function:
    """Without the selects that hold a blocked controller's states."""
    nodes, running = dict(step.operations), step.usual[0]
    writes = {
        slot: nodes[n][2] if nodes[n][:2] == ("select", running) else n for slot, n in step.writes
    }
    lean = step._replace(writes=tuple(writes.items()))
    used = needed(nodes, results_of(lean))
    return lean._replace(operations=tuple((n, nodes[n]) for n in used))
