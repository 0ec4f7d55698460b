"""A claim, and the few ways in which a measurement can meet one."""

from typing import NamedTuple


class Claim(NamedTuple):
    text: str
    expected: str
    measured: str
    holds: bool
    experiment: str = ""


def near(text: str, measured: float, expected: float, tolerance: float, unit: str = "") -> Claim:
    shown = f"{round(measured, 5) + 0.0:.7g} {unit}".strip()
    return Claim(
        text,
        f"{expected:.7g} ± {tolerance:.2g} {unit}".strip(),
        shown,
        bool(abs(measured - expected) <= tolerance),
    )


def below(text: str, measured: float, limit: float, unit: str = "") -> Claim:
    return Claim(
        text,
        f"< {limit:.4g} {unit}".strip(),
        f"{measured:.4g} {unit}".strip(),
        bool(measured < limit),
    )


def above(text: str, measured: float, limit: float, unit: str = "") -> Claim:
    return Claim(
        text,
        f"> {limit:.4g} {unit}".strip(),
        f"{measured:.4g} {unit}".strip(),
        bool(measured > limit),
    )


def equal(text: str, measured: object, expected: object) -> Claim:
    return Claim(text, str(expected), str(measured), measured == expected)
