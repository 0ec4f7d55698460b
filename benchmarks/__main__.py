"""Measure everything in one run, and print it as the tables of docs/speed.md.

    python -m benchmarks [--repeats N] [--plot FILE]

Each speed is the best of its repeats, for the peers too, and the repeats are interleaved.
"""

import argparse
import os
import platform
import sys
import tempfile
from collections import defaultdict
from importlib.metadata import version
from pathlib import Path

from . import circuits, laws, measuring, shares
from .measuring import ours, peer
from .tables import figure, print_table

Best = dict[tuple[str, int], float]
SIZES = (3, 10, 30, 100)
IN_PROCESS = ("--coupling", "inprocess")
NO_TICKS = ("--set", "secondary.period=10")
"""At least as long as the run, which leaves only the tick at its start."""
ROWS = {
    "inprocess": "kappagrid, `inprocess`",
    "shm": "kappagrid, `shm`, a process each",
    "quiet": "kappagrid, `shm`, a process each, with no ticks",
    "tcp": "kappagrid, `tcp`, a process each",
    "dpsim": f"DPsim {version('dpsim')}",
    "helics": f"HELICS {version('helics')}, empty exchanges",
    "empty": "empty exchanges through shared memory",
}


def speeds(repeats: int) -> Best:
    best: Best = defaultdict(float)

    def keep(kind: str, n: int, speed: float) -> None:
        best[kind, n] = max(best[kind, n], speed)
        print(f"{kind} {n}: {speed:.4g}", file=sys.stderr)

    for repeat in range(repeats):
        for n in SIZES:
            keep("dpsim", n, peer("dpsim_peer", n, 1.5 / n))
            keep("inprocess", n, ours(circuits.one_bus(n, 150 / n), *IN_PROCESS).speed)
        for n in SIZES[:3]:
            keep("empty", n, peer("empty_exchange", n, 30 / n))
            keep("shm", n, ours(circuits.one_bus(n, 30 / n)).speed)
            keep("quiet", n, ours(circuits.one_bus(n, 30 / n), *NO_TICKS).speed)
        keep("tcp", 3, ours(circuits.one_bus(3, 1.5), "--coupling", "tcp").speed)
        keep(
            "grouped", 100, ours(circuits.one_bus(100, 1), "--processes", str(os.cpu_count())).speed
        )
        keep("feeder", 100, ours(circuits.feeder(100, 2), *IN_PROCESS).speed)
        keep("feeder", 1000, ours(circuits.feeder(1000, 0.3), *IN_PROCESS).speed)
        for coupling in ("shm", "inprocess"):
            keep(f"demo {coupling}", 3, measuring.demo(coupling))
        with measuring.busy_program():
            keep("busy", 3, ours(circuits.one_bus(3, 2)).speed)
        for n in SIZES[:2] if repeat < 2 else ():
            keep("helics", n, peer("helics_peer", n))
    return best


def targets(best: Best) -> list[tuple[str, float, str, float]]:
    """What, its measured value, and the bound that it is to keep."""
    small = circuits.one_bus(3, 0.1)
    with tempfile.TemporaryDirectory() as empty_cache:
        first = ours(small, KAPPAGRID_CACHE=empty_cache).ready
    hundred = ours(circuits.one_bus(100, 0.5), watch=True)
    best["shm", 100] = hundred.speed
    short, long = (
        ours(circuits.one_bus(3, duration), *IN_PROCESS).megabytes for duration in (30, 300)
    )
    return [
        ("The demo as separate processes, × real time", best["demo shm", 3], "≥", 2),
        ("The demo in one process, × real time", best["demo inprocess", 3], "≥", 10),
        *(
            (
                f"`inprocess`, {n} inverters, × DPsim",
                best["inprocess", n] / best["dpsim", n],
                "≥",
                20,
            )
            for n in SIZES
        ),
        (
            "A feeder of 1,000: cost per inverter-step, × that of 100",
            best["feeder", 100] / best["feeder", 1000] / 10,
            "≤",
            1.5,
        ),
        (
            "The same: peak memory, MB",
            ours(circuits.feeder(1000, 1.1), *IN_PROCESS).megabytes,
            "≤",
            1000,
        ),
        ("`shm`, 3 inverters, × DPsim", best["shm", 3] / best["dpsim", 3], "≥", 3),
        ("`shm`, 3 inverters, × HELICS", best["shm", 3] / best["helics", 3], "≥", 200),
        ("`shm`, 10 inverters, × real time", best["shm", 10], "≥", 1),
        *(
            (
                f"`shm`, {n} inverters: time, × an empty exchange",
                best["empty", n] / best["shm", n],
                "≤",
                1.5,
            )
            for n in (10, 30)
        ),
        ("100 agent processes: seconds to the first step", hundred.ready, "≤", 10),
        ("The same: memory in all, MB", hundred.megabytes, "≤", 2000),
        (
            f"100 inverters in {os.cpu_count()} processes, × DPsim",
            best["grouped", 100] / best["dpsim", 100],
            "≥",
            10,
        ),
        ("`tcp`, 3 inverters, × HELICS", best["tcp", 3] / best["helics", 3], "≥", 20),
        ("`shm` beside a busy program, × slower", best["shm", 3] / best["busy", 3], "≤", 10),
        ("A run ten times as long, × peak memory", long / short, "≤", 1.05),
        (
            "A later start: seconds to the first step",
            min(ours(small).ready for _ in range(3)),
            "≤",
            3,
        ),
        (
            "`--help`, seconds",
            min(measuring.seconds_for([*measuring.KAPPAGRID, "--help"]) for _ in range(5)),
            "≤",
            0.3,
        ),
        (
            "`analyze` on an island of 30 inverters under `dapi`, seconds",
            measuring.analysis(circuits.island(30)),
            "≤",
            10,
        ),
        ("The first start, compiling: seconds to the first step", first, "≤", 40),
    ]


def plot(best: Best, path: Path) -> None:
    from matplotlib.figure import Figure

    from kappagrid.results.panels import COLOURS

    axes = (picture := Figure((7.5, 4), layout="constrained")).subplots()
    labels = ROWS | {"feeder": "kappagrid, `inprocess`, a feeder"}
    del labels["quiet"]
    for (kind, label), colour in zip(labels.items(), COLOURS, strict=False):
        points = sorted((n, speed) for (known, n), speed in best.items() if known == kind)
        axes.loglog(
            *zip(*points, strict=True),
            ":" if kind == "empty" else "o-",
            color=colour,
            label=label.replace("`", ""),
        )
    axes.set_ylim(top=10 * max(best.values()))
    axes.axhline(1, color="#888888", linewidth=0.8)
    axes.set(xlabel="Inverters", ylabel="Simulated seconds per wall second")
    axes.set_xticks([*SIZES, 1000], [*map(str, SIZES), "1000"])
    axes.legend(frameon=False, fontsize=8, loc="upper right")
    picture.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description="kappagrid beside its peers. It needs Linux.")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--plot", type=Path, help="where to write the scaling plot")
    arguments = parser.parse_args()
    best = speeds(arguments.repeats)
    found = targets(best)
    cpu = next(
        (
            line.partition(": ")[2]
            for line in Path("/proc/cpuinfo").read_text().splitlines()
            if "model name" in line
        ),
        platform.machine(),
    )
    print(
        f"{os.cpu_count()} cores of {cpu}, Linux {platform.release().partition('-')[0]}, Python "
        f"{platform.python_version()}, numba {version('numba')}\n"
    )
    print_table(
        ["Inverters", *map(str, SIZES)],
        [
            [label, *(figure(best[kind, n]) if (kind, n) in best else "" for n in SIZES)]
            for kind, label in ROWS.items()
        ],
    )
    print_table(
        ["What", "Target", "Measured", ""],
        [
            [
                what,
                f"{way} {figure(bound)}",
                figure(value),
                "met" if (value >= bound) == (way == "≥") else "**missed**",
            ]
            for what, value, way, bound in found
        ],
    )
    print_table(
        ["Inverters", *shares.PARTS],
        [[str(n), *map(figure, shares.nanoseconds(n))] for n in (3, 100)],
    )
    laws.main()
    if arguments.plot:
        plot(best, arguments.plot)


if __name__ == "__main__":
    main()
