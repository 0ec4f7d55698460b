"""Measure everything in one run, and print it as the tables of docs/speed.md.

    python -m benchmarks [--repeats N] [--day SHARE] [--plot FILE]

Each speed is the best of its repeats, for the peers too, and the repeats are interleaved.
"""

import argparse
import os
import platform
import sys
from collections import defaultdict
from importlib.metadata import version
from pathlib import Path

import kappagrid
from kappagrid.tracing.machine_code import lanes_for

from . import circuits, measuring, shares
from .measuring import IN_PROCESS, ours, peer, release
from .tables import figure, print_table
from .targets import Best, targets

SIZES = (3, 10, 30, 100)
ROWS = {
    "inprocess": "kappagrid, `inprocess`",
    "release": "kappagrid 0.1.0, `inprocess`",
    "peslite": f"PESLite {version('peslite')}, compiled",
    "dpsim": f"DPsim {version('dpsim')}",
    "shm": "kappagrid, `shm`, a process each",
    "empty": "empty exchanges through shared memory",
    "tcp": "kappagrid, `tcp`, a process each",
    "helics": f"HELICS {version('helics')}, empty exchanges",
}


def speeds(repeats: int) -> Best:
    best: Best = defaultdict(float)

    def keep(kind: str, n: int, speed: float) -> None:
        best[kind, n] = max(best[kind, n], speed)
        print(f"{kind} {n}: {speed:.4g}", file=sys.stderr)

    for repeat in range(repeats):
        for n in SIZES:
            keep("peslite", n, peer("peslite_peer", n, 30 / n**1.3, "pwm_averaging"))
            keep("inprocess", n, ours(circuits.one_bus(n, 150 / n), *IN_PROCESS).speed)
            keep("release", n, ours(circuits.one_bus(n, 60 / n), *IN_PROCESS, **release()).speed)
            keep("dpsim", n, peer("dpsim_peer", n, 0.9 / n, 1))
        keep("peslite switched", 3, peer("peslite_peer", 3, 3, "switching"))
        keep("switched", 3, ours(circuits.switched(3, 3), *IN_PROCESS).speed)
        for n in SIZES[:3]:
            keep("empty", n, peer("empty_exchange", n, 30 / n))
            keep("shm", n, ours(circuits.one_bus(n, 30 / n)).speed)
        keep("tcp", 3, ours(circuits.one_bus(3, 1.5), "--coupling", "tcp").speed)
        feeder = circuits.feeder(1000, 0.3)
        keep("feeder", 1000, ours(feeder, *IN_PROCESS).speed)
        with measuring.on_one_core():
            keep("feeder, one core", 1000, ours(feeder, *IN_PROCESS).speed)
        keep("release feeder", 1000, ours(feeder, *IN_PROCESS, **release()).speed)
        if repeat == 0:
            keep("feeder", 10_000, ours(circuits.feeder(10_000, 0.1), *IN_PROCESS).speed)
            keep("helics", 3, peer("helics_peer", 3))
            with measuring.busy_program():
                keep("busy", 3, ours(circuits.one_bus(3, 2)).speed)
    return best


def print_shares() -> None:
    if shares.NO_PERF:
        print(shares.NO_PERF)
        return
    cases = {str(n): circuits.one_bus(n, 300 / n) for n in (3, 10, 100)}
    cases["A feeder of 1,000"] = circuits.feeder(1000, 0.5)
    cases["3 under `economic`"] = circuits.day(200, 1e-4)
    with measuring.on_one_core():
        rows = [
            [name, *map(figure, shares.nanoseconds(kappagrid.load(case)))]
            for name, case in cases.items()
        ]
    print_table(["Inverters", *shares.PARTS], rows)
    peak, needed = shares.peak_operations(), shares.law_operations(kappagrid.load(cases["3"]))
    print(
        f"On {lanes_for(100)} lanes a core does {figure(peak)} operations in a nanosecond. The law "
        f"has {needed}, which would take {figure(needed / peak)} ns."
    )


def plot(best: Best, path: Path) -> None:
    from matplotlib.figure import Figure

    from kappagrid.figures.panels import COLOURS

    axes = (picture := Figure((7.5, 4), layout="constrained")).subplots()
    for (kind, label), colour in zip(ROWS.items(), COLOURS, strict=False):
        points = sorted((n, speed) for (known, n), speed in best.items() if known == kind)
        axes.loglog(
            *zip(*points, strict=True),
            ":" if kind == "empty" else "o-",
            color=colour,
            label=label.replace("`", ""),
        )
    axes.axhline(1, color="#888888", linewidth=0.8)
    axes.set(xlabel="Inverters", ylabel="Simulated seconds per wall second")
    axes.set_xticks(SIZES, [*map(str, SIZES)])
    axes.legend(frameon=False, fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))
    picture.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description="kappagrid beside its peers. It needs Linux.")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--day", type=float, default=0.05, help="the share of a day to simulate")
    parser.add_argument("--plot", type=Path, help="where to write the scaling plot")
    arguments = parser.parse_args()
    best = speeds(arguments.repeats)
    found = []
    for target in targets(best, arguments.day):
        print(f"{target.what}: {target.value:.4g}", file=sys.stderr)
        found.append(target)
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
                own.what,
                f"{own.way} {figure(own.bound)}",
                figure(own.value),
                "met" if own.is_met else "**missed**",
            ]
            for own in found
        ],
    )
    print_shares()
    if arguments.plot:
        plot(best, arguments.plot)


if __name__ == "__main__":
    main()
