"""A controller's functions as a batch runs them: on the sample buffers, with no copy."""

from functools import cache

from kappagrid.broker.fastlink import buffers
from kappagrid.broker.fastlink.buffers import Reply, Sample
from kappagrid.compiler.tracing.actions import Action
from kappagrid.compiler.tracing.code import Function, Send
from kappagrid.compiler.tracing.graph import LEAVES, Far, Node, needed
from kappagrid.compiler.tracing.records import field_of
from kappagrid.compiler.tracing.schedule import results_of

from .code_pointers import DC_VOLTAGES, REPLIES, SAMPLES
from .record import Answer
from .slots import SLOT, SLOTS, STRIDE, SUMS
from .supervision import traced

BYTES_PER_PORT = {
    SAMPLES: buffers.SLOTS * Sample.dtype.itemsize,
    REPLIES: buffers.SLOTS * Reply.dtype.itemsize,
    DC_VOLTAGES: buffers.SLOTS * 8,
}


def _far(array: int, field: str) -> list[Far]:
    """A field's one or two numbers. The slot with an array's number has the port's offset in it."""
    dtype, offset = field_of((Sample if array == SAMPLES else Reply).dtype, field)
    kinds = ("real", "imag") if dtype.kind == "c" else (dtype.str[1:],)
    return [Far(array, array, offset, kind) for kind in kinds]


def _on_buffers(function: Function) -> Function:
    """It reads the sample where that is, and sends its answer."""
    leaves: dict[Node, Node] = {
        ("slot", SLOT.step): ("now",),
        ("slot", SLOT.v_dc): ("far", Far(DC_VOLTAGES, DC_VOLTAGES, 0)),
    }
    for name in ("sampled_i_l", "sampled_v_c", "sampled_i_g", "p_max", "p_min", "connected"):
        for slot, far in enumerate(_far(SAMPLES, name.removeprefix("sampled_")), SLOTS[name]):
            leaves["slot", slot] = "far", far
    sent = {SLOTS[f"answer.{field}"]: _far(REPLIES, field)[0] for (field,), _ in Answer.fields}
    return function._replace(
        operations=tuple((n, leaves.get(node, node)) for n, node in function.operations),
        writes=tuple((slot, n) for slot, n in function.writes if slot not in sent),
        sends=tuple(Send(sent[slot], n) for slot, n in function.writes if slot in sent),
    )


def _with_writes(function: Function, writes: dict[int, int]) -> Function:
    nodes, lean = dict(function.operations), function._replace(writes=tuple(writes.items()))
    return lean._replace(operations=tuple((n, nodes[n]) for n in needed(nodes, results_of(lean))))


@cache
def actions_on_buffers(*actions: Action) -> Function:
    first, *others = (_on_buffers(traced(action)) for action in actions)
    return first._replace(stride=STRIDE, then=tuple(others))


@cache
def step_on_buffers(step: Function, constants: range, omega_0: float, protected: bool) -> Function:
    """Its alarm says that a law has failed. It keeps the sums of protection only if asked to."""
    nodes, written = dict(_on_buffers(step).operations), dict(step.writes)
    read = {node[1]: n for n, node in step.operations if node[0] == "slot"}
    omega = max(nodes) + 4
    nodes |= {
        omega - 3: ("slot", SLOTS["restart.last_delta_omega"]),
        omega - 2: ("select", step.usual[0], written[SLOT.delta_omega], omega - 3),
        omega - 1: ("number", omega_0),
        omega: ("add", omega - 1, omega - 2),
    }
    replied = {
        "modulation": [written.pop(SLOT.modulation + k) for k in range(2)],
        "frame": [read[SLOT.frame + k] for k in range(2)],
        "omega": [omega],
    }
    sends = [
        Send(far, n)
        for field, positions in replied.items()
        for far, n in zip(_far(REPLIES, field), positions, strict=True)
    ]
    for name, kind in () if protected else SUMS.items():
        for part in range(1 + isinstance(kind, complex)):
            del written[SLOTS[name] + part]
    has_failed = nodes[written[SLOT.not_finite]][1]
    whole = Function(tuple(nodes.items()), (), tuple(sends), has_failed, step.usual, constants)
    return _with_writes(whole, written)


@cache
def while_all_run(step: Function) -> Function:
    """Without the selects that hold a blocked controller's states."""
    taken = {n: node[2] for n, node in step.operations if node[:2] == ("select", step.usual[0])}
    operations = tuple(
        (n, node if node[0] in LEAVES else (node[0], *(taken.get(k, k) for k in node[1:])))
        for n, node in step.operations
    )
    writes = {slot: taken.get(n, n) for slot, n in step.writes}
    return _with_writes(step._replace(operations=operations), writes)
