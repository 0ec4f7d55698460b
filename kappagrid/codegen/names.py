"""Names that C keeps for itself, so that no state can have them."""

import re

from kappagrid.errors import InputError
from kappagrid.scenarios.laws.keys import place_of
from kappagrid.scenarios.schema.inverters.inverter import Inverter

_KEYWORDS = """
    alignas alignof asm auto bool break case char const constexpr continue default do double else
    enum extern false float for goto if inline int long nullptr register restrict return short
    signed sizeof static static_assert struct switch thread_local true typedef typeof typeof_unqual
    union unsigned void volatile while
"""
_MACROS = re.compile(
    r"NAN|INFINITY|NULL|MAXFLOAT|math_errhandling|linux|unix|i386|HUGE(_VAL[FL]?)?"
    r"|(FP|MATH|KG|kg)_\w+|M_(E|LOG2E|LOG10E|LN2|LN10|PI(_[24])?|[12]_PI|2_SQRTPI|SQRT(1_)?2)"
)
"""The macros that `law.c` sees: those of `math.h`, of the compiler and of our own headers."""


def check_states(unit: Inverter) -> None:
    """The tracer has already refused all but ASCII letters, digits and _."""
    for name in unit.law.program.guesses:
        is_keyword = name in _KEYWORDS.split()
        if is_keyword or _MACROS.fullmatch(name):
            assert unit.law.source.kind
            raise InputError(
                f"{place_of(unit.law.source.kind, 'states')}: the state '{name}' of the law "
                f"'{unit.law.name}' is a {'keyword' if is_keyword else 'macro'} in C; "
                f"give it another name, such as 'x_{name}'"
            )
