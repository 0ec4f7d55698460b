"""One measurement of kappagrid or of a peer, each in fresh processes."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

import kappagrid

from . import circuits

KAPPAGRID = [sys.executable, "-P", "-m", "kappagrid"]
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_PATIENCE = 600


class Run(NamedTuple):
    speed: float
    """Simulated seconds per wall second, from the first step to the last."""
    ready: float
    """Wall seconds from the command to the first step."""
    megabytes: float
    """The peak of the largest process or, if it was watched, of all their proportional shares."""


@contextmanager
def _process(command: list[str], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen(command, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def peer(module: str, *arguments: object) -> float:
    command = [sys.executable, "-m", f"benchmarks.{module}", *map(str, arguments)]
    with _process(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=os.environ | _ONE_THREAD
    ) as process:
        output, errors = process.communicate(timeout=_PATIENCE)
    if process.returncode:
        raise SystemExit(f"{module} failed: {errors.decode()[-500:]}")
    return float(output.split()[-1])


def ours(scenario: dict[str, Any], *flags: str, watch: bool = False, **variables: str) -> Run:
    """Run the command as a user would, and check that every inverter delivered its power."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as errors:
        Path(folder, "s.json").write_text(json.dumps(scenario))
        launched, peak = time.time(), 0
        with _process(
            [*KAPPAGRID, "run", "s.json", "--out", "out", *flags],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            env=os.environ | variables,
        ) as process:
            while not (ended := os.wait4(process.pid, os.WNOHANG * watch))[0]:
                with suppress(psutil.Error):
                    family = [
                        parent := psutil.Process(process.pid),
                        *parent.children(recursive=True),
                    ]
                    peak = max(peak, sum(member.memory_full_info().pss for member in family))
                time.sleep(1)
            process.returncode = os.waitstatus_to_exitcode(ended[1])
        if process.returncode:
            errors.seek(0)
            raise SystemExit(errors.read().decode())
        result = kappagrid.open_result(Path(folder, "out"))
        if abs(result[f"{scenario['inverters'][-1]['name']}.p"] / circuits.POWER - 1).max() > 1e-3:
            raise SystemExit("kappagrid's inverter does not deliver its power")
        speed = result.summary["speed"]
    return Run(
        speed["times_real_time"],
        speed["first_step_at"] - launched,
        (peak or ended[2].ru_maxrss * 1024) / 1e6,
    )


@contextmanager
def busy_program() -> Iterator[None]:
    """Another program that never yields its core."""
    with _process([sys.executable, "-c", "while True: pass"]):
        yield


def seconds_for(command: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, capture_output=True, check=True, timeout=_PATIENCE)
    return time.perf_counter() - began


def demo(coupling: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        seconds_for(
            [*KAPPAGRID, "run", "on-grid-transitions", "--coupling", coupling, "--out", folder]
        )
        return kappagrid.open_result(folder).summary["speed"]["times_real_time"]


def analysis(scenario: dict[str, Any]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "s.json")).write_text(json.dumps(scenario))
        return seconds_for([*KAPPAGRID, "analyze", str(path), "--out", folder])
