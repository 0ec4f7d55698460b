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

KAPPAGRID = [sys.executable, "-P", "-m", "kappagrid"]
IN_PROCESS = ("--coupling", "inprocess")
Table = Iterator[list[str | float]]
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_TIMEOUT = 1200
_WITH_PEAK = """import resource, subprocess, sys
code = subprocess.call(sys.argv[1:])
open("peak", "w").write(str(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss))
sys.exit(code)"""
"""A process inherits its parent's peak memory, so this small program starts the measured one."""


class Run(NamedTuple):
    seconds: float
    """Wall seconds from the start of the command to its end."""
    speed: float
    """Simulated seconds per wall second, from the first step to the last."""
    ready: float
    """Wall seconds from the command to the first step."""
    megabytes: float
    """The peak memory of the largest process or, with `watch`, the peak sum of all their PSS."""


@contextmanager
def _process(command: list[str], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen(command, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def timed(*command: object, cwd: Path | None = None, **variables: str) -> tuple[float, str]:
    """The wall seconds from the start of a command to its end, and what it printed."""
    words, pipe = [*map(str, command)], subprocess.PIPE
    began = time.perf_counter()
    with _process(words, cwd=cwd, stdout=pipe, stderr=pipe, env=os.environ | variables) as process:
        output, errors = process.communicate(timeout=_TIMEOUT)
    seconds = time.perf_counter() - began
    if process.returncode:
        raise SystemExit(f"{' '.join(words)} failed: {errors.decode()[-500:]}")
    return seconds, output.decode()


def run_peer(module: str, *arguments: object) -> float:
    """The wall seconds that a program of `peers` takes."""
    return timed(sys.executable, "-m", f"benchmarks.peers.{module}", *arguments, **_ONE_THREAD)[0]


def ours(scenario: dict[str, Any], *flags: str, watch: bool = False, **variables: str) -> Run:
    """Run the command as a user would, and check that the result is what it must be."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as errors:
        Path(folder, "s.json").write_text(json.dumps(scenario))
        launched, peak = time.time(), 0
        command = [*KAPPAGRID, "run", "s.json", "--out", "out", *flags]
        with _process(
            [sys.executable, "-S", "-c", _WITH_PEAK, *command],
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
        seconds = time.time() - launched
        if process.returncode:
            errors.seek(0)
            raise SystemExit(errors.read().decode())
        result = kappagrid.open_result(Path(folder, "out"))
        _check(scenario, result)
        speed, peak = result.summary["speed"], peak or 1024 * int(Path(folder, "peak").read_text())
    return Run(seconds, speed["times_real_time"], speed["first_step_at"] - launched, peak / 1e6)


def _check(scenario: dict[str, Any], result: kappagrid.Result) -> None:
    """The last inverter delivers its set-point or, with none, the voltage stays near nominal."""
    last = scenario["inverters"][-1]
    if "setpoint" in last:
        error = result[f"{last['name']}.p"].mean() / last["setpoint"]["p"] - 1
    else:
        error = abs(result["pcc.v"] - 1).max() / 5
    if not abs(error) < 0.01:
        raise SystemExit(f"kappagrid's result for {last['name']} is wrong")


@contextmanager
def busy_program() -> Iterator[None]:
    """Another program that never yields its core."""
    with _process([sys.executable, "-c", "while True: pass"]):
        yield
