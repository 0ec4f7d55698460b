"""One measurement of kappagrid or of a peer, each in fresh processes."""

import json
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

import kappagrid

from . import circuits

KAPPAGRID = [sys.executable, "-P", "-m", "kappagrid"]
IN_PROCESS = ("--coupling", "inprocess")
KEPT = Path(sys.prefix, "benchmark")
"""Where the release and the peers' programs stay from one run to the next."""
_RELEASE = "d8e416c"
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_PATIENCE = 600
_WITH_PEAK = """import resource, subprocess, sys
code = subprocess.call(sys.argv[1:])
open("peak", "w").write(str(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss))
sys.exit(code)"""
"""A process inherits its parent's peak memory, so this small program starts the measured one."""


class Run(NamedTuple):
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


@cache
def release() -> dict[str, str]:
    """The variables under which a process runs release 0.1.0, as installed from git.

    It uses this environment's packages. That is why the extra `benchmark` lists amqtt.
    """
    if not (folder := KEPT / _RELEASE).exists():
        source = f"git+{Path(__file__).parents[1].as_uri()}@{_RELEASE}"
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        subprocess.run([*install, "--target", folder, source], check=True)
    return {"PYTHONPATH": str(folder)}


def peer(module: str, *arguments: object) -> float:
    return _figures(["-m", f"benchmarks.peers.{module}", *arguments], _ONE_THREAD)[-1]


def program(name: str, scenario: Path, **variables: str) -> list[float]:
    """One of `programs.py`."""
    return _figures(["-P", Path(__file__).with_name("programs.py"), name, scenario], variables)


def _figures(arguments: list[object], variables: dict[str, str]) -> list[float]:
    command = [sys.executable, *map(str, arguments)]
    with _process(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=os.environ | variables
    ) as process:
        output, errors = process.communicate(timeout=_PATIENCE)
    if process.returncode:
        raise SystemExit(f"{command[2:]} failed: {errors.decode()[-500:]}")
    return [*map(float, output.splitlines()[-1].split())]


def ours(scenario: dict[str, Any], *flags: str, watch: bool = False, **variables: str) -> Run:
    """Run the command as a user would, and check that the result is what it must be."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as errors:
        Path(folder, "s.json").write_text(json.dumps(scenario))
        launched, peak = time.time(), 0
        with _process(
            [
                sys.executable,
                "-S",
                "-c",
                _WITH_PEAK,
                *KAPPAGRID,
                "run",
                "s.json",
                "--out",
                "out",
                *flags,
            ],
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
        _check(scenario, result)
        speed, peak = result.summary["speed"], peak or 1024 * int(Path(folder, "peak").read_text())
    return Run(
        speed["times_real_time"],
        speed["first_step_at"] - launched,
        peak / 1e6,
    )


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
def on_one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def ripple_error() -> float:
    """Of the RMS ripple in a switched bridge's current, against its closed form for sine PWM."""
    scenario = kappagrid.load(circuits.switched(3, 0.05))
    record = {"record": {"every": scenario.step, "waveforms": ["inv0"]}}
    result = kappagrid.run(kappagrid.load(scenario, record), coupling="inprocess")
    current, unit = result["inv0.bridge_ia"][1:], scenario.inverter("inv0")
    power = 2 * abs(np.fft.rfft(current) / len(current)) ** 2
    ripple = math.sqrt(
        power[np.fft.rfftfreq(len(current), scenario.step) > 0.5 / circuits.STEP].sum()
    )
    m = 2 * scenario.peak_voltage("pcc") * result["inv0.v"].mean() / unit.dc_voltage
    shape = math.sqrt(1.5 * m**2 - 4 * math.sqrt(3) / math.pi * m**3 + 9 / 8 * m**4)
    return ripple / (unit.dc_voltage * circuits.STEP / (24 * unit.filter.inductance) * shape) - 1


@contextmanager
def busy_program() -> Iterator[None]:
    """Another program that never yields its core."""
    with _process([sys.executable, "-c", "while True: pass"]):
        yield


def seconds_for(command: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, capture_output=True, check=True, timeout=_PATIENCE)
    return time.perf_counter() - began


def analysis(scenario: dict[str, Any]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "s.json")).write_text(json.dumps(scenario))
        return seconds_for([*KAPPAGRID, "analyze", str(path), "--out", folder])
