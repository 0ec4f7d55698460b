"""The two mode-transition experiments, and the speed of a transition.

The figures come from a separate model of the same controller, in space vectors with exact
discretisation: `python -m reference` in the repository. The paper prints none.
"""

from collections.abc import Iterator

import numpy as np

from kappagrid.result import Result

from .claims import Claim, below, near

AMPERES, HERTZ, PER_UNIT = 0.05, 0.002, 0.001
SHARES = (0.22, 0.33, 0.45)

# Time: each inverter's id + j·iq, the frequency, and the bus voltage.
ON_GRID = {
    2: (10, 10, 10, 60, 0.8970),
    4: (10, 10, 10.017 - 6.453j, 60, 0.9094),
    6: (10, 10, 10.017 - 6.456j, 59.9, 0.9094),
    8: (10, 13.078 + 0.008j, 10.017 - 6.453j, 59.9, 0.9094),
    10: (10, 15.378 + 0.014j, 10.005 - 1.732j, 59.8253, 0.9757),
    12: (12.915 - 0.861j, 12.912 + 0.008j, 10.002 - 0.833j, 59.9054, 0.9883),
}
OFF_GRID = {
    2: (4.931, 7.397, 9.859, 60.0034, 0.9968),
    4: (9.720, 14.580, 19.654, 59.7678, 0.9887),
    7: (24.202, 7.5, 10, 59.0552, 0.9401),
    10: (26.483, 7.5, 10, 59.9989, 0.9919),
}
# The ramp in s, and the largest RoCoF over 20 ms in Hz/s.
ROCOF = {"step1": (0, 4.0), "fast1": (0.2, 3.1), "slow1": (1, 1.5)}


def _table(result: Result, table: dict[int, tuple[complex, ...]], with_q: bool) -> Iterator[Claim]:
    for t, (*currents, f, v) in table.items():
        wanted = [(f"inv{n}.id", i.real, AMPERES, "A") for n, i in enumerate(currents, 1)]
        wanted += [
            (f"inv{n}.iq", i.imag, AMPERES, "A") for n, i in enumerate(currents, 1) if with_q
        ]
        wanted += [
            ("inv1.f", f.real, HERTZ, "Hz"),
            ("pcc.f", f.real, HERTZ, "Hz"),
            ("pcc.v", v.real, PER_UNIT, "pu"),
        ]
        for name, value, tolerance, unit in wanted:
            yield near(
                f"{name} just before {t} s", result.at(name, t - 1e-3), value, tolerance, unit
            )


def shares(result: Result, signals: list[str], before: float, after: float) -> list[float]:
    """Each signal's part in the change of their sum."""
    changes = np.array([result.at(name, after) - result.at(name, before) for name in signals])
    return list(changes / changes.sum())


def on_grid(result: Result) -> Iterator[Claim]:
    yield from _table(result, dict(ON_GRID), with_q=True)


def off_grid(result: Result) -> Iterator[Claim]:
    yield from _table(result, dict(OFF_GRID), with_q=False)
    names = ["inv1.id", "inv2.id", "inv3.id"]
    for name, share, wanted in zip(names, shares(result, names, 1.999, 3.999), SHARES, strict=True):
        yield near(f"share of {name} in the rise", share, wanted, 0.005)


def transition_speed(result: Result) -> Iterator[Claim]:
    rates = {}
    for name, (ramp, wanted) in ROCOF.items():
        f = result[f"{name}.f"]
        rates[name] = abs(f[20:] - f[:-20]).max() / 0.02
        yield near(
            f"largest RoCoF over 20 ms with a {ramp} s ramp", rates[name], wanted, 0.1, "Hz/s"
        )
    yield below("the slow ramp is gentler than the step", rates["slow1"], rates["step1"], "Hz/s")
