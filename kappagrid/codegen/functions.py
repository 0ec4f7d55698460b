"""A traced function as the statements of a C function.

Each operation is done once and in the trace's own grouping, so C rounds as the machine code does.
"""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from kappagrid.tracing.code import Function
from kappagrid.tracing.graph import CONDITIONS

from .text import statement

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


class _Term(NamedTuple):
    text: str
    looseness: int = _ATOM

    def within(self, loosest: int) -> str:
        return self.text if self.looseness <= loosest else f"({self.text})"


def _term(name: str, operands: list[_Term]) -> _Term:
    a, b = operands[0], operands[-1]
    if name in _OPERATORS:
        sign, looseness = _OPERATORS[name]
        return _Term(f"{a.within(looseness)} {sign} {b.within(looseness - 1)}", looseness)
    if name in _COMPARISONS:
        return _Term(f"{a.within(_SUM)} {_COMPARISONS[name]} {b.within(_SUM)}", _OTHER)
    if name in _LOGICAL:
        return _Term(f"{a.within(_UNARY)} {_LOGICAL[name]} {b.within(_UNARY)}", _OTHER)
    if name in ("neg", "not"):
        return _Term(("-" if name == "neg" else "!") + a.within(_ATOM), _UNARY)
    if name == "select":
        return _Term("{} ? {} : {}".format(*(x.within(_SUM) for x in operands)), _OTHER)
    return _Term(f"kg_{name}({', '.join(x.text for x in operands)})")


def body(
    function: Function,
    places: Mapping[int, str],
    constants: Mapping[int, str],
    names: Mapping[int, str],
) -> list[str]:
    """`places` and `constants` have the text for each slot, and `names` for some operations."""
    uses = Counter(k for _, (name, *rest) in function.operations if name != "slot" for k in rest)
    written, results = dict(function.writes), {n for _, n in function.writes}
    terms: dict[int, _Term] = {}
    lines: list[str] = []
    for n, (name, *operands) in function.operations:
        if name == "slot":
            slot = operands[0]
            term = _Term(constants.get(slot) or places[slot])
            # A slot that is copied to another must be read before it is itself written.
            is_named = n in results and slot in written
        else:
            term = _term(name, [terms[k] for k in operands])
            is_named = n in results or n in names or uses[n] > 1 or len(term.text) > _LONGEST_TERM
        if is_named:
            own = names.get(n) or f"t{len(lines) + 1}"
            kind = "int" if name in CONDITIONS else "kg_real"
            lines.append(statement(f"const {kind} {own} = {term.text};"))
            term = _Term(own)
        terms[n] = term
    stores = [statement(f"{places[slot]} = {terms[n].text};") for slot, n in written.items()]
    return [*lines, "", *stores] if lines else stores
