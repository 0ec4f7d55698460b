"""Measure kappagrid and its peers, and print the tables of docs/speed.md. It needs Linux."""

import argparse
import os
import platform
from importlib.metadata import version
from pathlib import Path

from . import circuits, costs, speeds
from .measurement import IN_PROCESS, ours

PARTS = {
    "peers": ("Against peers", speeds.against_peers),
    "stepping": ("Stepping alone", speeds.stepping),
    "protection": ("Protection", speeds.protection),
    "laws": ("Control laws", speeds.laws),
    "costs": ("Other costs", costs.table),
}
"""Each has its heading in the page, and yields a table's header and then its rows."""


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _machine() -> str:
    described = Path("/proc/cpuinfo").read_text().splitlines()
    names = (line.partition(": ")[2] for line in described if "model name" in line)
    return (
        f"Measured on {os.cpu_count()} cores of {next(names, platform.machine())}, with Linux "
        f"{platform.release().partition('-')[0]}, Python {platform.python_version()} and numba "
        f"{version('numba')}."
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    names = parser.parse_args().parts or [*PARTS]
    if unknown := [name for name in names if name not in PARTS]:
        parser.error(f"there is no part '{unknown[0]}'; choose from {', '.join(PARTS)}")
    for flags in (IN_PROCESS, ()):  # Compile the kernels before anything is timed.
        ours(circuits.one_bus(3, 0.1), *flags)
    print(_machine())
    for heading, measure in map(PARTS.__getitem__, names):
        print(f"\n## {heading}\n")
        for n, row in enumerate(measure()):
            print(f"| {' | '.join(map(_cell, row))} |", flush=True)
            if n == 0:
                print("| --- " * len(row) + "|")


if __name__ == "__main__":
    main()
