"""What large cases, studies and starts cost. Each is measured once."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from . import circuits
from .measurement import IN_PROCESS, KAPPAGRID, Table, busy_program, ours, timed
from .programs import CASES

FEEDERS = {1000: 0.5, 10_000: 0.1}
"""Inverters, and simulated seconds."""
DAY, PROCESSES, ISLAND, PROFILE_ROWS = 1000, 100, 30, 1_000_000


def _saved(scenario: dict[str, Any], path: Path) -> Path:
    path.write_text(json.dumps(scenario))
    return path


def _printed(module: str, *arguments: object) -> list[float]:
    _, output = timed(sys.executable, "-m", f"benchmarks.{module}", *arguments)
    return [*map(float, output.splitlines()[-1].split())]


def _runs() -> Table:
    for n, duration in FEEDERS.items():
        feeder = ours(circuits.feeder(n, duration), *IN_PROCESS)
        yield [f"A feeder of {n:,} inverters: stepping", feeder.speed, "× real time"]
        yield ["Its peak memory", feeder.megabytes, "MB"]
    short, long = (ours(circuits.day(duration), *IN_PROCESS) for duration in (DAY // 10, DAY))
    yield ["Three inverters under `economic` at 10 kHz: stepping", long.speed, "× real time"]
    yield ["Its peak memory, ten times as long", long.megabytes / short.megabytes, "× as much"]


def _processes() -> Table:
    ten = circuits.one_bus(10, 2)
    alone, (empty,) = ours(ten).speed, _printed("empty_exchange", 10, 2)
    yield ["`shm` with 10 inverters, against empty exchanges", empty / alone, "× as long"]
    with busy_program():
        disturbed = ours(ten).speed
    yield ["The same run, beside a busy program", alone / disturbed, "× as long"]
    many = ours(circuits.one_bus(PROCESSES, 0.2), watch=True)
    yield [f"{PROCESSES} agent processes: to the first step", many.ready, "s"]
    yield ["Their memory together", many.megabytes, "MB"]


def _studies(folder: Path) -> Table:
    case = _saved(circuits.one_bus(3, 10), folder / "case.json")
    what = f"{CASES} cases of three inverters"
    yield [f"{what}, as a sweep of 10 s each", *_printed("programs", "sweep", case), "s"]
    yield [f"{what}, as a vector environment", *_printed("programs", "vector", case), "ticks/s"]
    island = _saved(circuits.island(ISLAND), folder / "island.json")
    seconds, _ = timed(*KAPPAGRID, "analyze", island, "--out", folder / "analysis")
    yield [f"`analyze` on an island of {ISLAND} inverters under `dapi`", seconds, "s"]


def _profile(folder: Path) -> Table:
    for name, rows in (("short", 10), ("long", PROFILE_ROWS)):
        lines = (f"{t},{0.5 + t % 997 / 2000:.4f}\n" for t in range(rows))
        (folder / f"{name}.csv").write_text("time,load\n" + "".join(lines))
        scenario = circuits.one_bus(1, 1)
        scenario["loads"][0]["profile"] = f"{name}.csv"
        _saved(scenario, folder / f"{name}.json")
    seconds, megabytes = _printed("programs", "profile", folder / "long.json")
    yield [f"Loading a profile of {PROFILE_ROWS:,} rows", seconds, "s"]
    yield ["The memory that it adds", megabytes, "MB"]


def _starts(folder: Path) -> Table:
    for which in ("The first run, which compiles", "A later run"):
        run = ours(circuits.one_bus(3, 0.1), KAPPAGRID_CACHE=str(folder / "cache"))
        yield [f"{which}: to the first step", run.ready, "s"]
    yield ["`kappagrid --help`", timed(*KAPPAGRID, "--help")[0], "s"]


def table() -> Table:
    yield ["Case", "Measured", "Unit"]
    yield from _runs()
    yield from _processes()
    with tempfile.TemporaryDirectory() as folder:
        for rows in (_studies, _profile, _starts):
            yield from rows(Path(folder))
