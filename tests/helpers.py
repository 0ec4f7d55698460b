"""Small scenarios, and ways of starting the real parts that tests need."""

import json
import math
import os
import queue
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import paho.mqtt.client as paho
import psutil
import pytest
from warm_python import run_forked

import kappagrid
from kappagrid.scenarios.schema.inverters.inverter import MODES

ROOT = Path(__file__).parents[1]
KAPPAGRID = [sys.executable, "-P", "-m", "kappagrid"]
V0 = 120 * math.sqrt(2 / 3)
RATED = 5000 / (1.5 * V0)
OMEGA = 2 * math.pi * 60
WEAK_GRID = {"bus": "pcc", "resistance": 0.02, "inductance": 0.5e-3}


def unit(name="inv", **keys):
    return {"name": name, "bus": "pcc", "rating": 5000, **keys}


def microgrid(**keys):
    """One bus at 120 V and 60 Hz with the paper's defaults, and whatever is added."""
    system = {"voltage": 120, "frequency": 60}
    return {"format": 1, "name": "test", "duration": 0.5, "system": system, "buses": ["pcc"]} | keys


def on_grid(*inverters, **keys):
    return microgrid(**{"grid": {"bus": "pcc"}, "inverters": list(inverters), **keys})


def island(*inverters, power=3000, **keys):
    loads = [
        {"name": "base", "bus": "pcc", "power": power},
        {"name": "extra", "bus": "pcc", "power": 1500, "connected": False},
    ]
    return microgrid(**{"loads": loads, "inverters": list(inverters), **keys})


def feeder(*inverters, ratio=None, frequency=60, **keys):
    """One bus at 480 V, on a grid with that short-circuit ratio on 100 kVA and an X/R of 6."""
    scenario = microgrid(system={"voltage": 480, "frequency": frequency}, format=2)
    if ratio:
        ohms = 480**2 / 1e5 / ratio / math.hypot(1, 6)
        henries = 6 * ohms / (2 * math.pi * frequency)
        scenario["grid"] = {"bus": "pcc", "resistance": ohms, "inductance": henries}
    return scenario | {"inverters": list(inverters), **keys}


def large_unit(kind="gfm", p=0, **keys):
    """100 kVA, in a mode of the unified law or under another law."""
    law = {"mode": kind} if kind in MODES else {"control": {"type": kind}}
    return unit(**{"rating": 1e5, "setpoint": {"p": p}, **law, **keys})


def load(name="load", **keys):
    return {"name": name, "bus": "pcc", **keys}


def busy(**keys):
    """A little of everything that crosses between processes, with lossy links."""
    return island(
        unit("inv1", mode="gfm"),
        unit("inv2", setpoint={"p": 1000}),
        unit("inv3", control={"type": "droop"}),
        **{
            "duration": 0.6,
            "seed": 7,
            "grid": WEAK_GRID,
            "secondary": {"policy": "restore", "period": "20.02 ms"},
            "communication": {
                "delay": 0.013,
                "jitter": 0.012,
                "loss": 0.1,
                "reorder": 0.1,
                "duplicate": 0.1,
            },
            "events": [
                {"at": 0.07, "dispatch": "inv2", "mode": "ess", "ramp": 0.05},
                {"at": 0.13, "open": "grid"},
                {"at": 0.29, "fault": "pcc", "phases": "a", "resistance": 2, "duration": 0.03},
                {"at": 0.4, "close": "extra"},
            ],
            **keys,
        },
    )


LONG = busy(duration=3000, secondary={"policy": "restore"})


def simulate(scenario, changes=None, **options):
    return kappagrid.run(kappagrid.load(scenario, changes), coupling="inprocess", **options)


def between(result, name, start, stop=math.inf):
    return result[name][(result.t >= start) & (result.t < stop)]


def phasor(result, name, frequency, start, stop):
    """The complex amplitude over a whole number of cycles."""
    t = between(result, "t", start, stop)
    return 2 * np.mean(between(result, name, start, stop) * np.exp(-2j * np.pi * frequency * t))


def assert_same_bits(one, other):
    a, b = one.to_numpy(), other.to_numpy()
    assert list(a) == list(b)
    assert len(one.t) > 1
    assert [name for name in a if a[name].tobytes() != b[name].tobytes()] == []


def assert_kept(folder, cause):
    result = kappagrid.open_result(folder)
    assert (result.status, result.verdict) == ("failed", None)
    assert cause in result.summary["failure"]
    assert (
        result["inv1.id"][:100].tobytes()
        == simulate(LONG, {"duration": 0.5})["inv1.id"][:100].tobytes()
    )


def write(path, scenario):
    path.write_text(json.dumps(scenario), encoding="utf-8")
    return path


def add_entry_point(folder, group, entry):
    """As an installed package would. Python finds it while the folder is on its path."""
    (info := folder / "own-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: own\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[{group}]\n{entry}\n")


def missing(what):
    """Skip on a user's machine. In CI every test must run."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this test needs {what}")


def program(*names):
    path = os.environ["PATH"] + os.pathsep + "/usr/sbin"
    return next(filter(None, (shutil.which(name, path=path) for name in names)), None) or missing(
        names[0]
    )


def thorough(cases):
    """For `parametrize`: cases that only `make thorough` runs."""
    rows = (case if isinstance(case, tuple) else [case] for case in cases)
    return [pytest.param(*row, marks=pytest.mark.thorough) for row in rows]


def cli(*arguments, cwd=".", env=None):
    """With `env` it starts a new Python, as some variables count only at the start."""
    words = [*map(str, arguments)]
    if env:
        done = subprocess.run(
            [*KAPPAGRID, *words], cwd=cwd, env=os.environ | env, capture_output=True, text=True
        )
    else:
        done = run_forked(["kappagrid", *words], cwd)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def wait_for(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "what the test waits for did not happen"
        time.sleep(0.02)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True
    return False


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def rows_written(folder):
    with suppress(OSError, ValueError):
        return (folder / "signals.stream").stat().st_size // (
            8 * len(json.loads((folder / "signals.columns.json").read_bytes()))
        )
    return 0


class Started:
    """A process whose output goes to a file."""

    def __init__(self, command, log, **options):
        self.log = log
        with log.open("wb") as file:
            self.popen = subprocess.Popen(
                list(map(str, command)), stdout=file, stderr=file, **options
            )

    @property
    def output(self):
        return self.log.read_text(encoding="utf-8")

    def wait(self, timeout=90):
        code = self.popen.wait(timeout)
        assert "Traceback" not in self.output, self.output
        return code

    def family(self):
        with suppress(psutil.NoSuchProcess):
            return (
                psutil.Process(self.popen.pid).children(recursive=True)
                if self.popen.poll() is None
                else []
            )
        return []

    def role(self, title):
        def find():
            for child in self.family():
                with suppress(psutil.NoSuchProcess):
                    if " ".join(child.cmdline()).strip() == f"kappagrid {title}":
                        return child
            return None

        return wait_for(find)

    def kill(self):
        for child in self.family():
            with suppress(psutil.NoSuchProcess):
                child.kill()
        self.popen.kill()
        self.popen.wait()


class Mosquitto:
    def __init__(self, start, folder, settings="allow_anonymous true\n"):
        self._start, self.port = start, free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        user = "user root\n" if os.geteuid() == 0 else ""
        self._config.write_text(
            f"{user}listener {self.port} 127.0.0.1\nset_tcp_nodelay true\n{settings}"
        )
        self.start()

    def start(self):
        self.process = self._start(program("mosquitto"), "-c", self._config)
        wait_for(lambda: is_listening(self.port))

    def publish(self, topic, payload, *flags):
        command = [
            program("mosquitto_pub"),
            "-h",
            "127.0.0.1",
            "-p",
            str(self.port),
            "-t",
            topic,
            "-s",
            *flags,
        ]
        subprocess.run(
            command,
            input=payload if isinstance(payload, bytes) else json.dumps(payload).encode(),
            check=True,
            timeout=20,
        )


@contextmanager
def subscriber(port, topic, login=None):
    """Gives a function that waits for the next message whose JSON meets a condition."""
    inbox = queue.SimpleQueue()
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    if login:
        client.username_pw_set(*login)
    client.on_connect = lambda *_: client.subscribe(topic)
    client.on_subscribe = lambda *_: inbox.put(None)
    client.on_message = lambda _client, _data, message: inbox.put(message)
    client.reconnect_delay_set(1, 1)
    client.connect("127.0.0.1", port)
    client.loop_start()

    def receive(condition=lambda _: True, timeout=60):
        deadline = time.monotonic() + timeout
        while True:
            message = inbox.get(timeout=max(0, deadline - time.monotonic()))
            if message and condition(payload := json.loads(message.payload)):
                receive.topic = message.topic
                return payload

    try:
        assert inbox.get(timeout=20) is None
        yield receive
    finally:
        client.disconnect()
        client.loop_stop()
