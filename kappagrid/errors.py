"""The ways in which kappagrid fails. The command line prints each with no traceback."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from collections.abc import Collection, Sequence


class InputError(ValueError):
    """Something that the user supplied is wrong. The message names the place and the fix."""


class RunError(RuntimeError):
    """A run ended early. `result` holds what was computed until then, if it had started."""

    result: Any = None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a run. `result` holds what was computed until then."""

    result: Any = None


def first_few(names: "Sequence[object]", most: int = 3, quoted: bool = False) -> str:
    """For a message, as in `a, b, c and 4 more`."""
    shown = ", ".join(f"'{name}'" if quoted else str(name) for name in names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def _likeliest(word: str, choices: "Collection[str]", count: int = 100) -> list[str]:
    """Those with the most pairs of letters in common. A full comparison is ten times as slow."""
    pairs = {word[n : n + 2] for n in range(len(word) - 1)}
    if len(choices) <= count:
        return list(choices)
    return sorted(
        choices, key=lambda choice: len(choice) / 99 - sum(map(choice.__contains__, pairs))
    )[:count]


def suggest(word: str, choices: "Sequence[str]") -> str:
    """Words that lead from a wrong name to the right one."""
    from difflib import get_close_matches

    folded = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(word.casefold(), _likeliest(word.casefold(), folded), n=1):
        return f"did you mean '{folded[close[0]]}'?"
    if not choices:
        return "there is none to choose from"
    return "choose from " + ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
