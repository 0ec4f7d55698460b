"""What each control law costs, beside `droop`. Run it alone with `python -m benchmarks.laws`."""

from pathlib import Path
from typing import Any

import kappagrid
from kappagrid.scenarios.laws.catalogue import SHIPPED

from . import circuits, shares
from .measuring import ours
from .tables import figure, print_table

TUTORIAL = f"{Path(__file__).parents[1] / 'tests' / 'laws' / 'swing.py'}:Swing"
_SIZES, _REPEATS = (3, 100), 2


def _under(law: str, inverters: int, duration: float) -> dict[str, Any]:
    scenario = circuits.one_bus(inverters, duration)
    for unit in scenario["inverters"]:
        unit["control"] = {"type": law}
    return scenario


def main() -> None:
    if shares.NO_PERF:
        raise SystemExit(shares.NO_PERF)
    rows = []
    for law in (*SHIPPED, "swing"):
        cases = [kappagrid.load(_under(law, n, 100 / n), laws={"swing": TUTORIAL}) for n in _SIZES]
        flags = ["--law", f"swing={TUTORIAL}"] if law not in SHIPPED else []
        ready = min(ours(_under(law, 3, 0.01), *flags).ready for _ in range(_REPEATS))
        samples = [shares.nanoseconds(case)[0] for case in cases]
        rows.append([f"`{law}`", *map(figure, (*samples, ready))])
    print_table(
        ["Law", *(f"ns for a sample, {n} inverters" for n in _SIZES), "Seconds to the first step"],
        rows,
    )


if __name__ == "__main__":
    main()
