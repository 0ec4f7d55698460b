"""Which laws a comparison runs, and which of their signals it needs."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from kappagrid.compiler.cycle import POINTS
from kappagrid.errors import InputError, suggest
from kappagrid.scenarios.loader import load
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.units import as_time

LAW = "law"
"""The axis whose labels are compared."""


def with_user_laws(
    base: Scenario,
    inverter: str,
    axes: Mapping[str, Any],
    user_laws: Iterable[str],
    say: Callable[[str], None],
) -> dict[str, Any]:
    """The axes, with a label for each of the user's laws that no label uses yet."""
    if inverter not in (names := [unit.name for unit in base.inverters]):
        raise InputError(f"compare: there is no inverter '{inverter}'; {suggest(inverter, names)}")
    if not isinstance(labels := axes.get(LAW), Mapping):
        raise InputError(
            f"compare: this needs an axis `{LAW}` with labels, such as "
            f"droop: {{inverters.{inverter}.control.type: droop}}"
        )
    listed = [load(base, changes) for changes in labels.values()]
    used = {unit.control.type for scenario in listed for unit in scenario.inverters}
    droops = {_droop(scenario.inverter(inverter)) for scenario in listed} - {None}
    added = {}
    for name in (name for name in user_laws if name not in used):
        if name in labels:
            raise InputError(f"the study's label '{name}' stands for another law; rename yours")
        added[name] = {f"inverters.{inverter}.control.type": name}
        droop = _droop(load(base, added[name]).inverter(inverter))
        if droop and droops and droop not in droops:
            others = " or ".join(f"{other:g} %" for other in sorted(filter(None, droops)))
            say(
                f"Note: the law '{name}' has a frequency droop of {droop:g} %, and the others "
                f"have {others}, so they are not directly comparable."
            )
    return {**axes, LAW: {**labels, **added}}


def _droop(unit: Inverter) -> float | None:
    """In per cent, to two digits. None for a law with no droop, or with one that κ sets."""
    slope = unit.law.program.slope
    if not slope or not math.isfinite(slope):
        return None
    return float(f"{100 * unit.rating / (slope * unit.law.unit.omega_0):.2g}")


def with_fine_rows(base: Scenario, say: Callable[[str], None]) -> Scenario:
    """Some of the table's figures are means over one cycle, which need rows within that cycle."""
    if not base.rows_are_means:
        return base
    every = max(1, int(1 / (POINTS * base.system.frequency * base.step))) * base.step
    say(f"Note: the comparison needs finer rows, so it records every {as_time(every)}.")
    return load(base, {"record.every": every})


def signals(base: Scenario, inverter: str) -> list[str]:
    """What the table and the figure are made from."""
    of_inverter = [f"{inverter}.{signal}" for signal in ("p", "q", "i_bridge", "on")]
    return [*of_inverter, f"{base.inverter(inverter).bus}.v", "*.f"]
