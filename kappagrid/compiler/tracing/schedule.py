"""The order in which a function's operations are done, and which of them can be skipped.

A law computes both sides of each `where`. One side is often expensive and seldom taken, as with the
root and the division of a limiter. Such a side becomes a `Detour`, which runs only while some lane
takes it. Skipping it changes no bit.
"""

from collections import defaultdict
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from .code import Function
from .graph import FUNCTIONS, LEAVES, Node

_EXPENSIVE = ("div", "sqrt", *FUNCTIONS)
_CYCLES, _USUAL_CYCLES = dict.fromkeys(_EXPENSIVE, 16), 3
_REGISTERS = 12
"""How many of AVX2's sixteen registers can hold results."""


class Detour(NamedTuple):
    condition: int
    when: bool
    """It is needed by the lanes in which the condition has this value."""
    operations: tuple[int, ...]
    selects: tuple[int, ...]
    """Those that take its results."""


Step = int | Detour


def operands_of(node: Node) -> tuple[int, ...]:
    return () if node[0] in LEAVES else node[1:]


def results_of(function: Function) -> list[int]:
    results = [n for _, n in function.writes] + [send.position for send in function.sends]
    return results if function.alarm is None else [*results, function.alarm]


def schedule(function: Function) -> list[Step]:
    """Leaves are left out: each is read where it is first needed."""
    nodes = dict(function.operations)
    steps: dict[int, Step] = {n: n for n, node in nodes.items() if node[0] not in LEAVES}
    for detour in _detours(function):
        joined = steps | dict.fromkeys((*detour.operations, *detour.selects), detour)
        with suppress(CycleError):  # Two detours may need each other.
            TopologicalSorter(_needs(nodes, joined)).prepare()
            steps = joined
    return _in_order(nodes, _needs(nodes, steps))


def _needs(nodes: dict[int, Node], steps: dict[int, Step]) -> dict[Step, set[Step]]:
    needs: dict[Step, set[Step]] = {step: set() for step in steps.values()}
    for n, step in steps.items():
        needs[step] |= {steps[k] for k in nodes[n][1:] if k in steps} - {step}
    return needs


def _in_order(nodes: dict[int, Node], needs: dict[Step, set[Step]]) -> list[Step]:
    """The longest chain first while registers are free, and else whatever frees the most."""
    users: dict[Step, set[Step]] = {step: set() for step in needs}
    chain: dict[Step, int] = {}
    for step in reversed([*TopologicalSorter(needs).static_order()]):
        cycles = 0 if isinstance(step, Detour) else _CYCLES.get(nodes[step][0], _USUAL_CYCLES)
        chain[step] = cycles + max((chain[user] for user in users[step]), default=0)
        for needed in needs[step]:
            users[needed].add(step)
    traced = {step: n for n, step in enumerate(needs)}

    def freed(step: Step) -> int:
        return sum(len(users[needed]) == 1 for needed in needs[step]) - bool(users[step])

    sorter, ready, order, held = TopologicalSorter(needs), list[Step](), [], 0
    sorter.prepare()
    while ready := sorted([*ready, *sorter.get_ready()], key=traced.__getitem__):
        step = max(ready, key=chain.__getitem__ if held < _REGISTERS else freed)
        held -= freed(step)
        for needed in needs[step]:
            users[needed].remove(step)
        ready.remove(step)
        sorter.done(step)
        order.append(step)
    return order


def _detours(function: Function) -> list[Detour]:
    """No two share an operation."""
    nodes, results = dict(function.operations), set(results_of(function))
    users: dict[int, set[tuple[int, int]]] = defaultdict(set)
    choices: dict[int, list[int]] = defaultdict(list)
    for n, node in nodes.items():
        for place, operand in enumerate(operands_of(node)):
            users[operand].add((n, place))
        if node[0] == "select" and node[1] not in function.usual:
            choices[node[1]].append(n)

    def side(condition: int, when: bool) -> Detour:
        """All that only this side of the selects on a condition needs."""
        ends = {(n, 1 if when else 2) for n in choices[condition] if n not in taken}
        inside: set[int] = set()
        for n in reversed(nodes):
            is_free = n not in results and n not in taken and nodes[n][0] not in LEAVES
            if is_free and all(use in ends or use[0] in inside for use in users[n]):
                inside.add(n)
        selects = [n for n, _ in ends if n not in inside]
        return Detour(condition, when, tuple(sorted(inside)), tuple(sorted(selects)))

    def is_worth_it(detour: Detour) -> bool:
        is_expensive = any(nodes[n][0] in _EXPENSIVE for n in detour.operations)
        return is_expensive and not _feeds_itself(nodes, detour)

    found, taken = [], set[int]()
    sides = [side(condition, when) for condition in choices for when in (True, False)]
    # Of two that are nested, the outer one is taken.
    for whole in sorted(filter(is_worth_it, sides), key=lambda detour: -len(detour.operations)):
        if is_worth_it(detour := side(whole.condition, whole.when)):
            found.append(detour)
            taken |= {*detour.operations, *detour.selects}
    return found


def _feeds_itself(nodes: dict[int, Node], detour: Detour) -> bool:
    """Its selects come last, so nothing in it can use one."""
    inside = (*detour.operations, *detour.selects)
    return any(k in detour.selects for n in inside for k in nodes[n][1:])
