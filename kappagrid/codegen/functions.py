"""A traced function as the statements of a C function.

Each operation is done once and in the trace's own grouping, so C rounds as the machine code does.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import NamedTuple

from kappagrid.compiler.tracing.code import Function
from kappagrid.compiler.tracing.graph import CONDITIONS, needed
from kappagrid.compiler.tracing.schedule import operands_of

from .text import real, statement

_LONGEST_TERM = 60
"""A term that is used once is written where it is used, unless it has more characters."""
_ATOM, _UNARY, _PRODUCT, _SUM, _OTHER = range(5)
"""The levels of C's operator precedence, from the tightest to the loosest."""
_OPERATORS = {
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
    "add": ("+", _SUM),
    "sub": ("-", _SUM),
}
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "=="}
_LOGICAL = {"and": "&&", "or": "||"}
_ON_COUNTS = ("add", "sub", "neg", "select", *_COMPARISONS)
_MOST_COUNT = 2**53


class _Term(NamedTuple):
    text: str
    looseness: int = _ATOM
    is_count: bool = False

    def within(self, loosest: int) -> str:
        return self.text if self.looseness <= loosest else f"({self.text})"

    def as_real(self) -> "_Term":
        return _Term(f"KG({self.text})") if self.is_count else self


def _number(value: float) -> _Term:
    if value.is_integer() and abs(value) < _MOST_COUNT:
        return _Term(str(int(value)), _UNARY if value < 0 else _ATOM, is_count=True)
    return _Term(real(value))


def _term(name: str, operands: list[_Term]) -> _Term:
    """Sums, differences and comparisons of counts are done in integers, and so are exact."""
    numbers = operands[1:] if name == "select" else operands
    is_count = name in _ON_COUNTS and all(x.is_count for x in numbers)
    operands = operands if is_count else [x.as_real() for x in operands]
    a, b = operands[0], operands[-1]
    if name in _OPERATORS:
        sign, looseness = _OPERATORS[name]
        return _Term(f"{a.within(looseness)} {sign} {b.within(looseness - 1)}", looseness, is_count)
    if name in _COMPARISONS:
        return _Term(f"{a.within(_SUM)} {_COMPARISONS[name]} {b.within(_SUM)}", _OTHER)
    if name in _LOGICAL:
        return _Term(f"{a.within(_UNARY)} {_LOGICAL[name]} {b.within(_UNARY)}", _OTHER)
    if name in ("neg", "not"):
        return _Term(("-" if name == "neg" else "!") + a.within(_ATOM), _UNARY, is_count)
    if name == "select":
        return _Term("{} ? {} : {}".format(*(x.within(_SUM) for x in operands)), _OTHER, is_count)
    return _Term(f"kg_{name}({', '.join(x.text for x in operands)})", is_count=name == "floor")


def body(
    function: Function,
    places: Mapping[int, str],
    constants: Mapping[int, str],
    names: Mapping[int, str],
    counts: Collection[int] = (),
) -> list[str]:
    """`places` and `constants` have the text for each slot, and `names` for some operations.

    The slots in `counts` are integers. A guarded function returns 0 where it does not act.
    """
    nodes = dict(function.operations)
    uses = Counter(k for node in nodes.values() for k in operands_of(node))
    written, results = dict(function.writes), {n for _, n in function.writes}
    guard = needed(nodes, [function.alarm]) if function.alarm is not None else []
    terms: dict[int, _Term] = {}
    lines: list[str] = []
    for n in dict.fromkeys([*guard, *nodes]):
        name, *operands = nodes[n]
        if name == "slot":
            slot = operands[0]
            term = _Term(constants.get(slot) or places[slot], is_count=slot in counts)
            # A slot that is copied to another must be read before it is itself written.
            is_named = n in results and slot in written
        elif name == "number":
            term, is_named = _number(operands[0]), False
        else:
            term = _term(name, [terms[k] for k in operands])
            is_named = n in results or n in names or uses[n] > 1 or len(term.text) > _LONGEST_TERM
        if is_named:
            variable = names.get(n) or f"t{len(lines) + 1}"
            kind = "int" if name in CONDITIONS else "kg_count" if term.is_count else "kg_real"
            lines.append(statement(f"const {kind} {variable} = {term.text};"))
            term = _Term(variable, is_count=term.is_count)
        terms[n] = term
        if n == function.alarm:
            lines += [statement(f"if (!{term.within(_ATOM)})"), "        return 0;"]
    stores = []
    for slot, n in written.items():
        assert terms[n].is_count or slot not in counts, f"{places[slot]} needs a count; use floor"
        value = terms[n] if slot in counts else terms[n].as_real()
        stores.append(statement(f"{places[slot]} = {value.text};"))
    return [*lines, "", *stores] if lines else stores
