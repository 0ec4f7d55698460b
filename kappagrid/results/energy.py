"""Each source's energy and its cost, from the plant's meters. `docs/results.md` defines them.

The recorded rows are samples, which may be far apart, so they play no part.
"""

import json
from pathlib import Path
from typing import Any

from kappagrid.plant.components.source import Source
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.units import JOULES_PER_KWH

from .folder import OUTCOME


def energy_and_cost(scenario: Scenario, folder: Path) -> dict[str, Any]:
    """The metrics `energy` and `cost`. A plant that was killed has left no readings."""
    try:
        readings = json.loads((folder / OUTCOME).read_text(encoding="utf-8")).get("energy", {})
    except (OSError, ValueError):
        readings = {}
    parts: list[Source | Inverter] = [*scenario.sources, *scenario.inverters]
    energy = {
        part.name: _account(readings[part.name], priced=part.price is not None)
        for part in parts
        if part.name in readings
    }
    costs = [energy.get(part.name, {}).get("cost") for part in parts if part.price is not None]
    known = [cost for cost in costs if cost is not None]
    return {"energy": energy, "cost": sum(known) if known and known == costs else None}


def _account(reading: dict[str, float], priced: bool) -> dict[str, float | None]:
    delivered, absorbed = (reading[key] / JOULES_PER_KWH for key in ("delivered", "absorbed"))
    return {
        "delivered_kwh": delivered,
        "absorbed_kwh": absorbed,
        "net_kwh": delivered - absorbed,
        "cost": reading["cost"] if priced else None,
    }
