"""What a scan has found."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kappagrid.compiler.jit import Array
from kappagrid.scenarios.schema.scenario import Scenario

from . import matrices
from .bands import Band, Curve, find_bands

AGREEMENT = 0.02
"""The most by which a measured point should differ from the linearisation."""
CONVENTIONS = (
    "The port is the inverter's bus, so its filter and its own line are included. "
    "Δv = Z·Δi, with the current counted into the inverter. "
    "The frame turns with the steady bus voltage, with d along it and q 90° ahead. "
    "Frequencies are those in that frame."
)
_ROUNDING = 1e-7
"""The rounding error of the linearised impedance, as a share of its largest entry."""


class OperatingPoint(NamedTuple):
    """At the bus. The powers are those that the inverter delivers."""

    v: float
    """In per unit."""
    f: float
    p: float
    q: float


@dataclass(frozen=True, eq=False, repr=False)
class Measurement:
    """What `scan` finds. Impedances are in ohms, indexed [frequency, v's axis, i's axis]."""

    scenario: Scenario
    inverter: str
    at: float
    operating_point: OperatingPoint
    amplitude: float
    source_resistance: float
    instability: str | None
    """The pole that the inverter has on an ideal source, if it is unstable there."""
    frequencies: Array
    impedance: Array
    """The measured impedance. It is NaN at a point that has a problem."""
    problems: list[str | None]
    passivity_error: Array
    linearised: Array
    line_frequencies: Array
    line: Array
    """The linearised impedance again, on a fine grid."""
    cautions: list[str]
    """The warnings that do not follow from the points."""
    notes: list[str]

    def __repr__(self) -> str:
        return f"<Scan of {self.inverter} in {self.scenario.name}: {self.verdict}>"

    @property
    def base_impedance(self) -> float:
        """The ohms of 1 pu: the bus's nominal line voltage squared, over the inverter's rating."""
        return self.scenario.inverter(self.inverter).law.unit.base_impedance

    @property
    def passivity(self) -> Array:
        """The smallest eigenvalue of the measured impedance's Hermitian part."""
        return matrices.passivity(self.impedance)

    @cached_property
    def difference(self) -> Array:
        """Between each measured point and the linearisation, as a share of the latter."""
        return matrices.difference(self.impedance, self.linearised)

    @cached_property
    def bands(self) -> list[Band]:
        """Where it is not passive."""
        measured = Curve(self.frequencies, self.passivity, self.passivity_error)
        errors = _ROUNDING * matrices.largest(self.line)
        line = Curve(self.line_frequencies, matrices.passivity(self.line), errors)
        same_sign = (self.passivity < 0) == (matrices.passivity(self.linearised) < 0)
        return find_bands(measured, line, same_sign & (self.difference <= AGREEMENT))

    @property
    def verdict(self) -> str:
        """`passive` or `not passive` in the range, or `incomplete` if a missing point decides."""
        if self.bands or self.instability:
            return "not passive"
        return "incomplete" if any(self.problems) else "passive"

    @property
    def largest_difference(self) -> tuple[float, float]:
        """The largest difference from the linearisation, and its frequency."""
        worst = np.nanargmax(self.difference)
        return float(self.difference[worst]), float(self.frequencies[worst])

    @property
    def warnings(self) -> list[str]:
        found = list(self.cautions)
        size, frequency = self.largest_difference
        if size > AGREEMENT:
            found.append(
                f"the scan and the linearisation differ by {100 * size:.3g} % at {frequency:.4g} "
                f"Hz, which is over {100 * AGREEMENT:g} %; trust neither until a smaller "
                "--amplitude makes them agree"
            )
        return found

    def data(self) -> dict[str, Any]:
        """What `kappagrid scan --json` prints."""
        size, frequency = self.largest_difference
        return {
            "name": self.scenario.name,
            "changes": self.scenario._changes,
            "inverter": self.inverter,
            "at": self.at,
            "verdict": self.verdict,
            "bands": [band._asdict() for band in self.bands],
            "stable_on_ideal_source": not self.instability,
            "largest_difference": {"value": size, "frequency": frequency},
            "warnings": self.warnings,
            "notes": self.notes,
            "conventions": CONVENTIONS,
            "operating_point": self.operating_point._asdict(),
            "base_impedance": self.base_impedance,
            "amplitude": self.amplitude,
            "source_resistance": self.source_resistance,
            "points": self.rows(),
        }

    def rows(self) -> list[dict[str, Any]]:
        """One for each frequency, with None for what was not measured."""
        columns = {"frequency_hz": self.frequencies}
        for prefix, unit, z in (
            ("", "ohm", self.impedance),
            ("", "pu", self.impedance / self.base_impedance),
            ("linearised_", "ohm", self.linearised),
        ):
            for name, (row, column) in matrices.ENTRIES.items():
                columns[f"{prefix}z{name}_re_{unit}"] = z[:, row, column].real
                columns[f"{prefix}z{name}_im_{unit}"] = z[:, row, column].imag
            columns[f"{prefix}passivity_{unit}"] = matrices.passivity(z)
        columns["difference"] = self.difference
        return [
            {
                key: None if math.isnan(column[n]) else float(column[n])
                for key, column in columns.items()
            }
            | {"problem": problem}
            for n, problem in enumerate(self.problems)
        ]
