"""Old forms of stored scenarios. No other module knows them, but a law may read `unit.format`.

They are the defaults of format 1, and the agent policy `dapi` under `secondary.policy`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .files.explain import written_at
from .schema.base import Problems
from .schema.events import Dispatch
from .schema.inverters.inverter import Inverter
from .schema.microgrid import NEWEST_FORMAT, Microgrid
from .tables.keys import Table

FORMAT_OF_A_RESULT = 1
"""Of a stored result whose scenario states none."""
NO_FORMAT = (
    f"it has no `format`, so it gets the defaults of format {NEWEST_FORMAT}; write "
    f"`format: {NEWEST_FORMAT}`, or `format: 1` to get what releases up to 0.2.0 gave it"
)
_SHORT_FORM = "dapi"


def is_in_a_result(path: Path) -> bool:
    is_named_so = path.name in ("scenario.yaml", "requested.yaml")
    return is_named_so and path.with_name("summary.json").is_file()


def before_change(data: dict[str, Any], key: str) -> dict[str, Any]:
    """Keys are changed where the file has them. A new agent policy also replaces the short form."""
    try:
        return upgraded(data) if key == "secondary.agents.policy" else data
    except Problems:
        return data


def upgraded(data: dict[str, Any]) -> dict[str, Any]:
    """The data with `secondary.policy: dapi` and its parameters moved to `secondary.agents`."""
    if written_at(data, ("secondary", "policy")) != _SHORT_FORM:
        return data
    secondary = data["secondary"]
    agents = _section(secondary, "agents", "secondary")
    if agents.get("policy") not in (None, _SHORT_FORM):
        text = f"`secondary.policy: {_SHORT_FORM}` runs in the agents too; keep one of them"
        raise Problems([(("secondary", "agents", "policy"), text)])
    parameters = _section(secondary, "parameters", "secondary")
    graph = {"graph": parameters.pop("graph")} if "graph" in parameters else {}
    winning = _section(agents, "parameters", "secondary", "agents")
    # These stay behind, where they get the warning that they have no effect.
    overruled = {
        key: value for key, value in parameters.items() if winning.get(key, value) != value
    }
    agents = graph | agents | {"policy": _SHORT_FORM, "parameters": parameters | winning}
    moved = {"policy": None, "parameters": overruled, "agents": agents}
    return data | {"secondary": secondary | moved}


def _section(data: dict[str, Any], key: str, *above: str) -> dict[str, Any]:
    try:
        return dict(data.get(key) or {})
    except (TypeError, ValueError):
        raise Problems([((*above, key), "write keys and values here")]) from None


def is_lenient(data: dict[str, Any], keys: Table) -> bool:
    """Format 1 read a table with these keys even where its units are in doubt."""
    is_format_1 = str(data["format"]).strip() in ("1", "1.0")
    return is_format_1 and keys.model_fields_set <= {"file", "column"}


@contextmanager
def defaults_of_its_format(scenario: Microgrid) -> Iterator[None]:
    """The newest defaults are derived in this block. Those of format 1 take their place."""
    if scenario.format > 1:
        yield
        return
    shared = {name for group in scenario.sharing for name in group.shares}
    for unit in scenario.inverters:
        _fill_from_paper(scenario, unit, unit.name in shared)
    limits = [{"min_power": g.min_power, "max_power": g.max_power} for g in scenario.generators]
    for machine in scenario.generators:
        machine.fill(regulator=False)
    yield
    for machine, written in zip(scenario.generators, limits, strict=True):
        vars(machine).update(written)


def _fill_from_paper(scenario: Microgrid, unit: Inverter, is_shared: bool) -> None:
    """Scale the paper's 5 kVA, 120 V, 60 Hz inverter to this one."""
    line_voltage, seconds = scenario.unit_voltage(unit), 60 / scenario.system.frequency
    ohms = (line_voltage / 120) ** 2 * (5000 / unit.three_phase_rating)
    siemens = (120 / line_voltage) ** 2 * (unit.three_phase_rating / 5000)
    unit.filter.fill(
        inductance=1e-3 * ohms * seconds, capacitance=15e-6 / ohms * seconds, damping_resistance=0.0
    )
    unit.line.fill(inductance=1e-3 * ohms * seconds, resistance=1e-3 * ohms, core_loss=0.0)
    unit.sensors.fill(bandwidth=0.0)
    if unit.battery:
        unit.battery.fill(efficiency=1.0)
    if not is_shared:
        unit.support.fill(kappa_v=siemens, kappa_theta=0.05 * siemens)


def poor_default_notes(scenario: Microgrid) -> list[str]:
    """A note if a format 1 file relies on defaults that suit only the paper's bench."""
    if scenario.format > 1:
        return []
    commanded = {e.dispatch for e in scenario.events if isinstance(e, Dispatch) and e.moves_kappa}
    poor = [
        text
        for unit in scenario.inverters
        for text in _poor_defaults(scenario, unit, unit.name in commanded)
    ]
    if any(line.capacitance for line in scenario.lines) and any(
        not unit.filter.was_given("damping_resistance") for unit in scenario.inverters
    ):
        poor.append("filters with no damping, which can ring with a cable's capacitance")
    if any(not machine.was_given("regulator") for machine in scenario.generators):
        poor.append("a generator with no voltage regulator or limits")
    if not poor:
        return []
    return [
        f"this file relies on defaults of format 1: {'; '.join(dict.fromkeys(poor))}. "
        "Those of format 2 suit real microgrids; to take them, write `format: 2`"
    ]


def _poor_defaults(scenario: Microgrid, unit: Inverter, is_commanded: bool) -> Iterator[str]:
    shared = any(unit.name in group.shares for group in scenario.sharing)
    if unit.law.has_modes:
        supports = unit.first_kappa()[0] > 0 and unit.kappa_v is None and unit.mode != "vsi"
        may_support = is_commanded or unit.commands.fallback or scenario.secondary.policy
        if (supports or may_support) and not (shared or unit.support.was_given("kappa_v")):
            yield "a voltage droop of 48 % in `gfm` and `statcom`"
    yield from unit.law.poor_defaults
