"""Experiments on transients. The figures come from the same separate model as the transitions'."""

from collections.abc import Iterator

import numpy as np

from kappagrid.result import Result

from .claims import Claim, above, below, equal, near
from .transitions import AMPERES

_STEP_AT = 0.1

# Overshoot in per cent, and the time to 63 % in ms.
INERTIA: dict[str, dict[str, tuple[float, float]]] = {
    "5Hz-2": {"gfl": (32, 29.4), "gfm": (7, 37.3)},
    "5Hz-10": {"gfl": (22, 33.3), "gfm": (5, 47.1)},
    "20Hz-2": {"gfl": (24, 8.8), "gfm": (0, 11.3)},
    "20Hz-10": {"gfl": (12, 9.8), "gfm": (3, 14.5)},
}
# The peak in A, and the time to 90 % in ms.
WRONG_LINE = {
    "gfl-0.2mH": (12.15, 0.24),
    "gfl-1mH": (10.73, 6.5),
    "gfl-5mH": (11.32, 56),
    "gfm-0.2mH": (11.77, 0.24),
    "gfm-1mH": (10.51, 6.9),
    "gfm-5mH": (10.00, 319),
}
# The amplitude at 120 Hz of id in A, and of f in Hz. Droop's power filter keeps the ripple out of
# its frequency as well as the resonant term does, unlike in the paper.
RIPPLE = {"unified": (18.1, 1.03), "resonant": (0.35, 0.0135), "droop": (22.1, 0.0137)}
# In 1/s.
UNSTABLE_POLE = 73 + 299j


def _time_to(result: Result, name: str, level: float, text: str, wanted: float) -> Claim:
    reached = 1e3 * (result.t[np.argmax(result[name] >= level)] - _STEP_AT)
    return near(text, reached, wanted, max(0.05 * wanted, 0.1), "ms")


def inertia(result: Result) -> Iterator[Claim]:
    for setting, modes in INERTIA.items():
        overshoots = {
            mode: 1e3 * max(result[f"{mode}-{setting}.f"].max() - 60.1, 0) for mode in modes
        }
        for mode, (overshoot, time) in modes.items():
            yield near(f"overshoot of {mode}-{setting}", overshoots[mode], overshoot, 1, "%")
            yield _time_to(
                result, f"{mode}-{setting}.f", 60.063, f"time to 63 % of {mode}-{setting}", time
            )
        yield below(
            f"gfm overshoots less than gfl at {setting}", overshoots["gfm"], overshoots["gfl"], "%"
        )


def wrong_line(result: Result) -> Iterator[Claim]:
    for name, (peak, time) in WRONG_LINE.items():
        yield near(f"peak of {name}", result[f"{name}.id"].max(), peak, 0.1, "A")
        yield _time_to(result, f"{name}.id", 9, f"time to 90 % of {name}", time)


def _ripple(result: Result, name: str) -> float:
    """The amplitude at 120 Hz over the fault's last 100 ms."""
    rows = (result.t >= 1.9) & (result.t < 2.0)
    return float(2 * abs(np.mean(result[name][rows] * np.exp(-2j * np.pi * 120 * result.t[rows]))))


def line_to_ground(result: Result) -> Iterator[Claim]:
    for inverter, (current, frequency) in RIPPLE.items():
        for name, wanted, unit in (
            (f"{inverter}.id", current, "A"),
            (f"{inverter}.f", frequency, "Hz"),
        ):
            yield near(f"120 Hz in {name}", _ripple(result, name), wanted, 0.05 * wanted, unit)
    droop = _ripple(result, "droop.id")
    resonant = _ripple(result, "resonant.id")
    yield above(
        "120 Hz in droop.id is over 10 times the resonant unit's", droop, 10 * resonant, "A"
    )


def as_printed(result: Result) -> Iterator[Claim]:
    """Two periods apart, the deviation has grown by the unstable pole's real part."""
    deviation = np.hypot(result["printed.id"] - 10, result["printed.iq"])
    rate, period = UNSTABLE_POLE.real, 2 * np.pi / UNSTABLE_POLE.imag
    early, late = (
        deviation[(result.t >= t) & (result.t < t + period)].max()
        for t in (0.08, 0.08 + 2 * period)
    )
    yield near(
        "growth rate as printed", np.log(late / early) / (2 * period), rate, 0.05 * rate, "1/s"
    )
    yield equal("the run's verdict", result.verdict, "oscillating")
    yield below(
        "with the additions, the deviation stays small",
        abs(result["default.id"] - 10).max(),
        AMPERES,
        "A",
    )
