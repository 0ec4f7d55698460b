"""From a specification to controller values."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import ValidationError
from scipy.optimize import brentq

from kappagrid.agents.laws.unified.settings import default_bandwidths
from kappagrid.errors import InputError
from kappagrid.model.linear.modes import MARGINAL
from kappagrid.model.linear.operating_point import growth_of, operating_point
from kappagrid.model.linear.twin.fitness import NotSettling
from kappagrid.model.linear.twin.simulation import notes_of
from kappagrid.scenarios.files.explain import one_line
from kappagrid.scenarios.loader import Source, load
from kappagrid.scenarios.schema.base import (
    POSITIVE,
    Angle,
    Duration,
    Factor,
    Hertz,
    Model,
    Name,
    PerUnit,
)
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario

from .inverter import InverterLoop

_SHARES = (1, 3 / 4, 1 / 2, 1 / 3)
"""The bandwidths that are tried, as shares of the default ones."""
_LEADS = (0.15, 1.0)


class Specification(Model):
    frequency_droop: Annotated[PerUnit, POSITIVE] | None = None
    voltage_droop: Annotated[PerUnit, POSITIVE] | None = None
    shares: dict[Name, Factor] | None = None
    inertia: Duration | None = None
    phase_margin: Angle | None = None
    sample_rate: Hertz | None = None


def design(scenario: Source, specification: Mapping[str, object]) -> Scenario:
    """The scenario with its unified controllers set to meet a specification.

    The keys, each optional and written as in a scenario: `frequency_droop` and `voltage_droop` of
    the group, `shares` (default: by rating), `inertia` (H), `phase_margin` of the weaker loop, and
    `sample_rate`. The bandwidth is the highest at which the sampled microgrid is stable.
    If stability is judged on a balanced twin, a warning says so.
    """
    base = load(scenario)
    try:
        wanted = Specification.model_validate(specification)
    except ValidationError as error:
        raise InputError(f"the specification: {one_line(error, Specification)}") from None
    units = [unit for unit in base.inverters if unit.law.has_paper_loops]
    if not units:
        raise InputError(f"{base.name} has no unified inverter to design")
    base = load(base, _sharing(units, wanted) | _clock(base, wanted))
    d, q = default_bandwidths(base.format, base.sample_period, base.system.frequency)
    for share in _SHARES:
        bandwidths = {"d_bandwidth": round(share * d, 9), "q_bandwidth": round(share * q, 9)}
        changes = {
            f"inverters.{unit.name}.control.{key}": value
            for unit in units
            for key, value in _control(base, base.inverter(unit.name), wanted, bandwidths).items()
        }
        try:
            simulation = operating_point(designed := load(base, changes), 0.0)
        except NotSettling:
            continue
        if growth_of(simulation) < -MARGINAL:
            for text in notes_of(simulation):
                warnings.warn(text, stacklevel=2)
            return designed
    raise InputError(
        f"no bandwidth from {_SHARES[-1] * d:.4g} to {d:.4g} Hz makes the microgrid "
        "stable at a sample period of "
        f"{base.sample_period * 1e6:g} us; raise the sample rate, or ask for other droops"
    )


def _sharing(units: list[Inverter], wanted: Specification) -> dict[str, object]:
    droops = wanted.model_dump(include={"frequency_droop", "voltage_droop"}, exclude_none=True)
    if not droops and not wanted.shares:
        return {}
    if len(droops) < 2:
        raise InputError("the specification: give both frequency_droop and voltage_droop")
    shares = wanted.shares or {unit.name: unit.rating for unit in units}
    return {f"inverters.{name}.support": {} for name in shares} | {
        "sharing": [{"shares": shares, **droops}]
    }


def _clock(scenario: Scenario, wanted: Specification) -> dict[str, object]:
    if not wanted.sample_rate:
        return {}
    period = 1 / wanted.sample_rate
    spans = {"record.every": scenario.record.every, "secondary.period": scenario.secondary.period}
    clock = {"step": period / scenario.substeps, "sample_period": period}
    return {**clock, **{key: max(1, round(span / period)) * period for key, span in spans.items()}}


def _control(
    scenario: Scenario, unit: Inverter, wanted: Specification, bandwidths: dict[str, float]
) -> dict[str, Any]:
    values = dict(bandwidths)
    v0 = scenario.unit_peak_voltage(unit)
    current = scenario.rated_current(unit)
    if wanted.inertia:
        # ωJ is made the frequency at which a machine of that H would swing on the same line.
        line = unit.control.design_line
        per_unit = math.hypot(line.resistance, scenario.omega_0 * line.inductance) * current / v0
        values["inertia_bandwidth"] = (
            math.sqrt(scenario.omega_0 / (2 * wanted.inertia * per_unit)) / math.tau
        )
    if wanted.phase_margin is None:
        return values
    loop = InverterLoop(unit.control, unit.line, *unit.kappa("gfm"), scenario.omega_0, v0, current)
    target = math.degrees(wanted.phase_margin)

    def margin(lead: float) -> float:
        trial = replace(loop, control=loop.control.model_copy(update=values | {"lead": lead}))
        return min(trial.margins(axis).phase_margin or 180.0 for axis in "dq")

    most, least = map(margin, _LEADS)
    if not least <= target <= most:
        raise InputError(
            "the specification: "
            f"phase_margin must be from {least:.0f} to {most:.0f} deg for '{unit.name}'"
        )
    return values | {
        "lead": round(brentq(lambda lead: margin(lead) - target, *_LEADS, xtol=1e-4), 4)
    }
