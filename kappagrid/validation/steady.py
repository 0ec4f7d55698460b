"""Experiments on tracking, droop and sharing, and the two outside benchmarks."""

import math
from collections.abc import Iterator
from itertools import pairwise

from kappagrid.result import Result

from .claims import Claim, above, below, near
from .transitions import AMPERES, SHARES, shares

_V0 = 120 * math.sqrt(2 / 3)
_EXACT_SHARE = 0.01

# From the same separate model as the transitions' figures. The first two are in A, with the grid at
# 1.1 pu and 60.1 Hz.
DROOP_CURRENT = 6.903 + 7.134j
TRACKING_ERRORS = {"full": 7.123, "third": 2.702, "tenth": 0.981}
MISSED_SHARE = 0.06

# The paper's table: which of P and Q are exact, on a nominal and a disturbed grid.
_PAPER_TABLE = {
    "inductive-known": ("PQ", "PQ"),
    "inductive-unknown": ("P", "P"),
    "complex-known": ("PQ", "P"),
    "complex-unknown": ("", ""),
    "resistive-known": ("PQ", "PQ"),
    "resistive-unknown": ("Q", "Q"),
}
# ORNL GridKit's microgrid example: P in W, Q in var, and the line RMS voltage.
_GRIDKIT = (
    (22975.4, 12753.1, 363.42),
    (22975.8, 8742.0, 368.64),
    (17277.8, 16493.7, 355.26),
    (17277.2, 9182.4, 366.23),
)
_GRIDKIT_OMEGA = 311.9996


def _current(result: Result, name: str, t: float) -> complex:
    return complex(result.at(f"{name}.id", t), result.at(f"{name}.iq", t))


def exact_tracking(result: Result) -> Iterator[Claim]:
    for line in ("inductive", "complex"):
        for t, wanted in ((2.499, 10), (4.5, 15 - 5j)):
            yield below(
                f"unified misses {wanted:g} A, {line} line",
                abs(_current(result, f"unified-{line}", t) - wanted),
                AMPERES,
                "A",
            )
        yield above(
            f"droop misses 15-5j A, {line} line",
            abs(_current(result, f"droop-{line}", 4.5) - (15 - 5j)),
            1,
            "A",
        )


def droop_and_sharing(result: Result) -> Iterator[Claim]:
    current = _current(result, "default", 4.5)
    yield near("id at 1.1 pu and 60.1 Hz", current.real, DROOP_CURRENT.real, 0.1, "A")
    yield near("iq at 1.1 pu and 60.1 Hz", current.imag, DROOP_CURRENT.imag, 0.1, "A")
    for axis, before, after in (("iq", 0.499, 2.499), ("id", 2.499, 4.5)):
        names = [f"inv{n}.{axis}" for n in (1, 2, 3)]
        for name, share, wanted in zip(
            names, shares(result, names, before, after), SHARES, strict=True
        ):
            yield near(f"share of {name}", share, wanted, 0.005)


def tracking_against_kappa(result: Result) -> Iterator[Claim]:
    errors = {
        name: abs(_current(result, name, 4.5) - 10) for name in ("full", "third", "tenth", "zero")
    }
    for name, wanted in TRACKING_ERRORS.items():
        yield near(f"the error at κ {name}", errors[name], wanted, AMPERES, "A")
    for larger, smaller in pairwise(errors):
        yield below(
            f"the error at κ {smaller} is under half that at κ {larger}",
            errors[smaller],
            errors[larger] / 2,
            "A",
        )
    yield below("the error at κ = 0", errors["zero"], AMPERES, "A")


def regulation_table(result: Result) -> Iterator[Claim]:
    for case, (nominal, disturbed) in _PAPER_TABLE.items():
        error = _current(result, f"{case}-2", 0.999) - (10 - 5j)
        for power, axis, missed in (("P", "id", error.real), ("Q", "iq", error.imag)):
            exact = power in nominal
            yield (below if exact else above)(
                f"{case}: {power} is {'' if exact else 'not '}regulated", abs(missed), AMPERES, "A"
            )
            share = shares(result, [f"{case}-{n}.{axis}" for n in (1, 2)], 0.999, 12)[0]
            exact = power in disturbed
            yield (below if exact else above)(
                f"{case}: {power} is {'' if exact else 'not '}shared",
                abs(share - 1 / 3),
                _EXACT_SHARE,
            )


def bench_circuit(result: Result) -> Iterator[Claim]:
    """By the closed forms e'_d = Δv/(Z + 1/κv) and e'_q = κθ·v0·Δω."""
    active = 0.05 * _V0 * math.tau * 0.1
    reactive = 0.1 * _V0 / (math.tau * 60 * 470e-6 + 1)
    for mode, t, wanted in (
        ("gfl", 0.999, 0j),
        ("statcom", 2.999, -1j * reactive),
        ("ess", 4.999, active),
        ("gfm", 7, active - 1j * reactive),
    ):
        yield near(f"id in {mode}", result.at("inv1.id", t), 10 + wanted.real, 0.1, "A")
        yield near(f"iq in {mode}", result.at("inv1.iq", t), wanted.imag, 0.1, "A")


def unequal_lines(result: Result) -> Iterator[Claim]:
    found = {
        kind: shares(result, [f"{kind}{n}.id" for n in (1, 2, 3)], 0.499, 5)
        for kind in ("diagonal", "triangular")
    }
    missed = max(
        abs(share - wanted) for share, wanted in zip(found["diagonal"], SHARES, strict=True)
    )
    yield near("the most by which K_L misses a share", missed, MISSED_SHARE, 0.01)
    for n, (share, wanted) in enumerate(zip(found["triangular"], SHARES, strict=True), 1):
        yield near(f"share {n} with K_L*", share, wanted, 0.001)


def four_droop(result: Result) -> Iterator[Claim]:
    yield near(
        "ω against GridKit", math.tau * result.at("inv1.f", 0.999), _GRIDKIT_OMEGA, 0.002, "rad/s"
    )
    for n, figures in enumerate(_GRIDKIT, 1):
        for (signal, scale, unit), wanted in zip(
            (("p", 1, "W"), ("q", 1, "var"), ("v", 380, "V")), figures, strict=True
        ):
            yield near(
                f"inv{n}.{signal} against GridKit",
                scale * result.at(f"inv{n}.{signal}", 0.999),
                wanted,
                1e-3 * wanted,
                unit,
            )
