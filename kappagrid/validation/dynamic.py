"""Experiments on transients. The figures come from the same separate model as the transitions'."""

from collections.abc import Iterator

import numpy as np

from kappagrid.results.result import Result
from kappagrid.scenarios.schema.control import Droop

from .claims import Claim, above, below, equal, near
from .transitions import AMPERES

_STEP_AT = 0.1

# Overshoot in per cent, and the time to 63 % in ms.
_INERTIA: dict[str, dict[str, tuple[float, float]]] = {
    "5Hz-2": {"gfl": (32, 30), "gfm": (7, 38)},
    "5Hz-10": {"gfl": (22, 34), "gfm": (5, 48)},
    "20Hz-2": {"gfl": (24, 8.8), "gfm": (0, 11)},
    "20Hz-10": {"gfl": (12, 9.9), "gfm": (3, 15)},
}
# The peak in A, and the time to 90 % in ms.
_WRONG_LINE = {
    "gfl-0.2mH": (12.15, 0.3),
    "gfl-1mH": (10.73, 6.5),
    "gfl-5mH": (11.32, 56),
    "gfm-0.2mH": (11.77, 0.3),
    "gfm-1mH": (10.51, 6.9),
    "gfm-5mH": (9.99, 319),
}


def _time_to(result: Result, name: str, level: float, text: str, wanted: float) -> Claim:
    reached = 1e3 * (result.t[np.argmax(result[name] >= level)] - _STEP_AT)
    return near(text, reached, wanted, max(0.05 * wanted, 0.1), "ms")


def inertia(result: Result) -> Iterator[Claim]:
    for setting, modes in _INERTIA.items():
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
    for name, (peak, time) in _WRONG_LINE.items():
        yield near(f"peak of {name}", result[f"{name}.id"].max(), peak, 0.1, "A")
        yield _time_to(result, f"{name}.id", 9, f"time to 90 % of {name}", time)


def _ripple(result: Result, name: str) -> float:
    """The amplitude at 120 Hz over the fault's last 100 ms."""
    rows = (result.t >= 1.9) & (result.t < 2.0)
    return float(2 * abs(np.mean(result[name][rows] * np.exp(-2j * np.pi * 120 * result.t[rows]))))


def line_to_ground(result: Result) -> Iterator[Claim]:
    for name, wanted, unit in (
        ("unified.id", 18.1, "A"),
        ("unified.f", 1.03, "Hz"),
        ("resonant.id", 0.35, "A"),
        ("resonant.f", 0.014, "Hz"),
    ):
        yield near(f"120 Hz in {name}", _ripple(result, name), wanted, 0.05 * wanted, unit)
    droop = _ripple(result, "droop.id")
    resonant = _ripple(result, "resonant.id")
    yield above(
        "120 Hz in droop.id is over 10 times the resonant unit's", droop, 10 * resonant, "A"
    )
    # Droop's power filter keeps the ripple out of its frequency just as well, unlike in the paper.
    law = result.scenario.inverter("droop").control
    assert isinstance(law, Droop)
    passed = (
        law.p_droop
        * _ripple(result, "droop.p")
        / abs(1 + 2j * np.pi * 120 / law.power_filter)
        / (2 * np.pi)
    )
    yield near(
        "120 Hz in droop.f is what its power filter passes",
        _ripple(result, "droop.f"),
        passed,
        0.05 * passed,
        "Hz",
    )


def as_printed(result: Result) -> Iterator[Claim]:
    """Two periods apart, the deviation has grown by the unstable pole's real part."""
    deviation = np.hypot(result["printed.id"] - 10, result["printed.iq"])
    period = 2 * np.pi / 299
    early, late = (
        deviation[(result.t >= t) & (result.t < t + period)].max()
        for t in (0.08, 0.08 + 2 * period)
    )
    yield near("growth rate as printed", np.log(late / early) / (2 * period), 73, 0.05 * 73, "1/s")
    yield equal("the run's verdict", result.verdict, "oscillating")
    yield below(
        "with the additions, the deviation stays small",
        abs(result["default.id"] - 10).max(),
        AMPERES,
        "A",
    )
