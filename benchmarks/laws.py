"""What each control law costs, beside `droop`. Run it alone with `python -m benchmarks.laws`."""

from pathlib import Path
from typing import Any

import kappagrid
from kappagrid.scenarios.laws.catalogue import SHIPPED

from . import circuits, shares
from .measuring import ours
from .tables import figure, print_table

TUTORIAL = f"{Path(__file__).parents[1] / 'tests' / 'laws' / 'swing.py'}:Swing"
_SIZES, _REPEATS = (3, 100), 5


def _under(law: str, inverters: int, duration: float) -> dict[str, Any]:
    scenario = circuits.one_bus(inverters, duration)
    for unit in scenario["inverters"]:
        unit["control"] = {"type": law}
    return scenario


def main() -> None:
    laws = [*SHIPPED, "swing"]
    found: dict[tuple[str, int], list[float]] = {}
    for _ in range(_REPEATS):
        for law in laws:
            for n in _SIZES:
                scenario = kappagrid.load(_under(law, n, 0.01), laws={"swing": TUTORIAL})
                found.setdefault((law, n), []).append(shares.lanes_nanoseconds(scenario)[0])
            flags = ["--law", f"swing={TUTORIAL}"] if law not in SHIPPED else []
            found.setdefault((law, 0), []).append(ours(_under(law, 3, 0.01), *flags).ready)
    print_table(
        ["Law", *(f"ns for a sample, {n} inverters" for n in _SIZES), "Seconds to the first step"],
        [[f"`{law}`", *(figure(min(found[law, n])) for n in (*_SIZES, 0))] for law in laws],
    )


if __name__ == "__main__":
    main()
