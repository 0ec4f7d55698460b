"""Each figure that has a target, as a ratio to a peer or to release 0.1.0 where it can be."""

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml

import kappagrid

from . import circuits, measuring
from .measuring import IN_PROCESS, ours, peer, program, release

Best = dict[tuple[str, int], float]
_TIMES_PESLITE = {3: 2.5, 10: 6, 30: 10, 100: 25}
_DAY = 86_400
_RELEASE_STEP = 50e-6
"""The longest step at which the release's laws are stable, with their bandwidths at 300 Hz."""


class Target(NamedTuple):
    what: str
    value: float
    way: str
    bound: float

    @property
    def is_met(self) -> bool:
        return self.value >= self.bound if self.way == "≥" else self.value <= self.bound


def of_speeds(best: Best) -> Iterator[Target]:
    for n, bound in _TIMES_PESLITE.items():
        ratio = best["inprocess", n] / best["peslite", n]
        yield Target(f"`inprocess`, {n} inverters, × PESLite", ratio, "≥", bound)
    ratio = best["switched", 3] / best["peslite switched", 3]
    yield Target("3 switched bridges at 50 kHz, × PESLite", ratio, "≥", 1)
    yield Target("The same: error of the ripple, %", 100 * abs(measuring.ripple_error()), "≤", 1)
    for cores, kind, bound in (("one core", "feeder, one core", 3), ("two", "feeder", 4.5)):
        ratio = best[kind, 1000] / best["release feeder", 1000]
        yield Target(f"A feeder of 1,000 on {cores}, × the release", ratio, "≥", bound)
    ratio = best["feeder", 1000] / best["feeder", 10_000] / 10
    yield Target("A feeder of 10,000: cost of an inverter's step, × that of 1,000", ratio, "≤", 2)
    yield Target("`shm`, 3 inverters, × DPsim", best["shm", 3] / best["dpsim", 3], "≥", 6)
    for n in (10, 30):
        ratio = best["empty", n] / best["shm", n]
        yield Target(f"`shm`, {n} inverters: time, × an empty exchange", ratio, "≤", 1.5)
    yield Target("`shm`, 3 inverters, × HELICS", best["shm", 3] / best["helics", 3], "≥", 200)
    yield Target("`shm` beside a busy program, × slower", best["shm", 3] / best["busy", 3], "≤", 10)


def of_ieee_123(folder: Path) -> Iterator[Target]:
    """The feeder is not ours to ship, so this is left out where there is no copy."""
    if not (feeders := os.environ.get("KAPPAGRID_IEEE_FEEDERS")):
        print("IEEE 123 is left out; set KAPPAGRID_IEEE_FEEDERS to OpenDSS's IEEETestCases.\n")
        return
    master, path = Path(feeders, "123Bus", "IEEE123Master.dss"), folder / "ieee123.yaml"
    subprocess.run(
        [*measuring.KAPPAGRID, "import", master, "--out", path], capture_output=True, check=True
    )
    feeder = kappagrid.load(path)
    conductors = {bus.name: feeder.conductors(bus.name) for bus in feeder.buses}
    hosts = [bus for bus, own in conductors.items() if own == "abc" and feeder.voltage(bus) > 1e3]
    scenario = yaml.safe_load(path.read_bytes()) | {"duration": 2, "step": circuits.STEP}
    scenario["inverters"] = [
        {
            "name": f"inv{n}",
            "bus": hosts[n * len(hosts) // 20],
            "rating": 1e5,
            "setpoint": {"p": 5e4},
        }
        for n in range(20)
    ]
    buses = round(sum(map(len, conductors.values())) / 3)
    speed = max(ours(scenario, *IN_PROCESS).speed for _ in range(2))
    ratio = speed / max(peer("dpsim_peer", 20, 0.05, buses) for _ in range(2))
    yield Target("IEEE 123 with 20 inverters, × DPsim", ratio, "≥", 10)


def of_many_cases(folder: Path) -> Iterator[Target]:
    (path := folder / "case.json").write_text(json.dumps(circuits.one_bus(3, 10)))
    for name, what in (("sweep", "a sweep of 10 s each"), ("vector", "a vector environment")):
        ratio = program(name, path)[0] / program(name, path, **release())[0]
        yield Target(f"64 cases of 3 inverters as {what}, × the release", ratio, "≥", 6)


def of_a_day(share: float) -> Iterator[Target]:
    """The release runs a thousandth of the day, as its speed does not change on the way."""
    short, long = (
        ours(circuits.day(part * _DAY, 1e-4), *IN_PROCESS) for part in (share / 10, share)
    )
    old = circuits.day(round(_DAY / 1000), _RELEASE_STEP)
    for unit in old["inverters"]:
        unit["control"] = {"d_bandwidth": "300 Hz", "q_bandwidth": "300 Hz"}
    ratio = long.speed / max(ours(old, *IN_PROCESS, **release()).speed for _ in range(2))
    yield Target("A day under `economic` at 10 kHz, × the release at its best", ratio, "≥", 10)
    yield Target(
        "The same, ten times as long: × memory", long.megabytes / short.megabytes, "≤", 1.05
    )


def of_starts(folder: Path) -> Iterator[Target]:
    small = circuits.one_bus(3, 0.1)

    def first_starts(name: str, **variables: str) -> float:
        variables["KAPPAGRID_CACHE"] = str(folder / name)
        couplings = ("shm", "inprocess", "tcp")
        return sum(ours(small, "--coupling", own, **variables).ready for own in couplings)

    ratio = first_starts("new") / first_starts("old", **release())
    yield Target("The first start of all three couplings: time, × the release", ratio, "≤", 1 / 3)
    yield Target("A later start: seconds", min(ours(small).ready for _ in range(3)), "≤", 3)
    seconds = min(measuring.seconds_for([*measuring.KAPPAGRID, "--help"]) for _ in range(5))
    yield Target("`--help`: seconds", seconds, "≤", 0.3)
    hundred = ours(circuits.one_bus(100, 0.2), watch=True)
    yield Target("100 agent processes: seconds to the first step", hundred.ready, "≤", 10)
    yield Target("The same: MB in all", hundred.megabytes, "≤", 2000)
    seconds = measuring.analysis(circuits.island(30))
    yield Target("`analyze` on an island of 30 inverters under `dapi`: seconds", seconds, "≤", 10)


def of_memory(folder: Path) -> Iterator[Target]:
    feeder = circuits.feeder(1000, 0.2)
    ratio = ours(feeder, *IN_PROCESS).megabytes / ours(feeder, *IN_PROCESS, **release()).megabytes
    yield Target("A feeder of 1,000: memory, × the release", ratio, "≤", 1)
    for name, rows in (("short", 10), ("long", 1_000_000)):
        lines = (f"{t},{0.5 + t % 997 / 2000:.4f}\n" for t in range(rows))
        (folder / f"{name}.csv").write_text("time,load\n" + "".join(lines))
        scenario: dict[str, Any] = circuits.one_bus(1, 1)
        scenario["loads"][0]["profile"] = f"{name}.csv"
        (folder / f"{name}.json").write_text(json.dumps(scenario))
    new, old = (program("profile", folder / "long.json", **own) for own in ({}, release()))
    for n, what in enumerate(("time", "added memory")):
        yield Target(
            f"A profile of a million rows: {what}, × the release", new[n] / old[n], "≤", 0.1
        )


def targets(best: Best, share_of_a_day: float) -> Iterator[Target]:
    yield from of_speeds(best)
    with tempfile.TemporaryDirectory() as name:
        yield from of_ieee_123(Path(name))
        yield from of_many_cases(Path(name))
        yield from of_a_day(share_of_a_day)
        yield from of_memory(Path(name))
        yield from of_starts(Path(name))
