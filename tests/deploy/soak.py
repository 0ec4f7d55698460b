"""A real-time stack of 10 inverters, under seeded kills, pauses and restarts of its roles.

It passes if the run lasts, every role comes back, memory stays flat, and the result has an outage
for each harm. It needs Docker and Compose.
"""

import argparse
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from kappagrid import open_result
from kappagrid.deploy.stack import agent_services
from kappagrid.results.outages import read_outages
from kappagrid.scenarios.loader import load

SCENARIO = {
    "format": 2,
    "name": "soak",
    "duration": 1,
    "step": "100 us",
    "record": {"every": "10 ms"},
    "system": {"voltage": 400, "frequency": 50},
    "buses": ["pcc"],
    "loads": [{"name": "load", "bus": "pcc", "power": 30e3}],
    "inverters": [
        {"name": f"inv{n}", "bus": "pcc", "rating": 10e3, "mode": "gfm"} for n in range(1, 11)
    ],
    "secondary": {"policy": "restore"},
}
TIMEOUT = 3
"""The stack's --timeout. A shorter pause of an agent stalls the run, and a longer one drops it."""
HOLDS = (2, 2, 5, 10, 35, 70)
"""How long a role may be kept away, in seconds; but for no more than a tenth of the run."""
MOST_GROWTH = 8.0
"""In MB, for any container, from the first third of the run to the last."""
PATIENCE = 180


class Harm(NamedTuple):
    kind: str
    role: str
    inverters: list[str]
    began: float
    ended: float

    def explains(self, outage: dict[str, Any]) -> bool:
        return (
            outage["role"] == self.role
            and outage["inverter"] in (self.inverters or [None])
            and outage["wall_seconds"] is not None
            and outage["began_at"] < self.ended
            and outage["began_at"] + outage["wall_seconds"] > self.began
        )


def call(*command: object, **options: Any) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    if done.returncode:
        raise SystemExit(f"FAILED: {command}\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return done.stdout


def plan(seed: int) -> Iterator[tuple[str, str]]:
    """Harms in rounds of ten: each kind to each role, and then a pause of all containers.

    The first three already cover every role and every kind.
    """
    draw = random.Random(seed)
    while True:
        roles = draw.sample(["agent", "broker", "dispatcher"], 3)
        kinds = draw.sample(["kill", "pause", "restart"], 3)
        for shift in range(3):
            yield from zip(kinds[shift:] + kinds[:shift], roles, strict=True)
        yield "sleep", "plant"


class Soak:
    def __init__(self, folder: Path, per_container: int) -> None:
        self.folder, self.result = folder, folder / "results" / "soak"
        self.agents = agent_services(load(SCENARIO), per_container)
        self.memory: dict[str, list[float]] = defaultdict(list)
        (folder / "soak.json").write_text(json.dumps(SCENARIO))
        flags = f"--realtime --until-stopped --on-agent-loss trip --timeout {TIMEOUT} --wait 300"
        write = [
            sys.executable,
            "-m",
            "kappagrid",
            "compose",
            folder / "soak.json",
            "--out",
            folder,
        ]
        call(*write, *flags.split(), "--agents-per-container", per_container)

    def compose(self, *arguments: str) -> str:
        command = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
        env = {"KAPPAGRID_MQTT_PORT": "0", "KAPPAGRID_DASHBOARD_PORT": "0"}
        env["COMPOSE_PROJECT_NAME"] = f"kgsoak{os.getpid()}"
        return call(*command, *arguments, cwd=self.folder, env=os.environ | env)

    def start(self) -> None:
        self.compose("up", "--detach", "--build")
        found = json.loads(call("docker", "inspect", *self.compose("ps", "-q").split()))
        self.containers = {
            entry["Config"]["Labels"]["com.docker.compose.service"]: entry["Id"] for entry in found
        }
        self.containers.pop("setup", None)
        self.wait_for("the first message", lambda: (self.result / "messages.jsonl").exists())
        self.let_pass(1)

    def wait_for(self, what: str, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE
        while not condition():
            if time.monotonic() > deadline:
                raise SystemExit(f"FAILED: waited {PATIENCE} s for {what}")
            time.sleep(0.1)

    def rows(self) -> int:
        if not (stream := self.result / "signals.stream").exists():
            return 0
        columns = json.loads((self.result / "signals.columns.json").read_bytes())
        return stream.stat().st_size // (8 * len(columns))

    def let_pass(self, seconds: float) -> None:
        """Of simulated time, which lags on a busy machine."""
        enough = self.rows() + 100 * seconds
        self.wait_for("the run to go on", lambda: self.rows() > enough)

    def harm(self, kind: str, role: str, service: str, seconds: float) -> Harm:
        everyone = list(self.containers.values())
        targets, began = everyone if kind == "sleep" else [self.containers[service]], time.time()
        if kind == "kill":
            # The role is the first child of the container's first process. Docker restarts it.
            script = "set -- $(cat /proc/1/task/1/children); kill -9 $1"
            call("docker", "exec", *targets, "sh", "-c", script)
        else:
            call("docker", "stop" if kind == "restart" else "pause", *targets)
            time.sleep(seconds)
            if role in ("broker", "dispatcher"):
                self.let_pass(0.8)
            call("docker", "start" if kind == "restart" else "unpause", *targets)
        harm = Harm(kind, role, self.agents.get(service, []), began, time.time() + 1)

        def is_over() -> bool:
            outages = read_outages(self.result)
            return any(map(harm.explains, outages)) and all(o["to"] is not None for o in outages)

        self.wait_for(f"the account of a {kind} of the {service}, and its return", is_over)
        return harm

    def measure_memory(self) -> None:
        """Of a container's first process and its descendants, so a health check does not count."""
        for service, container in self.containers.items():
            first = int(call("docker", "inspect", "--format", "{{.State.Pid}}", container))
            listed = call("docker", "top", container, "-o", "pid,ppid,rss").splitlines()[1:]
            processes = [tuple(map(int, line.split())) for line in listed]
            family = {first}
            while born := {pid for pid, parent, _ in processes if parent in family} - family:
                family |= born
            size = sum(rss for pid, _, rss in processes if pid in family) / 1024
            if not size:
                raise SystemExit(f"FAILED: the {service} has no process")
            self.memory[service].append(size)


def complaints(soak: Soak, harms: list[Harm]) -> Iterator[str]:
    result = open_result(soak.result)
    summary = result.summary
    print(
        f"The run is {result.status} at t = {summary['simulated']:.0f} s, at "
        f"{summary['speed']['times_real_time']:.2f} × real time, with {len(summary['outages'])} "
        f"outages for {len(harms)} harms. It ends at {result['pcc.f'][-1]:.3f} Hz."
    )
    if result.status != "finished":
        yield f"the run failed: {summary['failure']}"
    if abs(result["pcc.f"][-1] - 50) > 0.1:
        yield "the policy has not restored the frequency"
    for harm in harms:
        if not any(map(harm.explains, summary["outages"])):
            yield f"the result has no account of {harm}"
    recent = [last for last in summary["inverters"] if last["t"] > summary["simulated"] - 0.1]
    if len(running := [last["name"] for last in recent if last["state"] == "running"]) < 10:
        yield f"only {running} are running at the end"
    print("Peak memory in MB, in the first and the last third:")
    for service, sizes in soak.memory.items():
        third = -(-len(sizes) // 3)
        first, last = max(sizes[:third]), max(sizes[-third:])
        print(f"  {service:12} {first:6.1f} {last:6.1f}")
        if last > first + MOST_GROWTH:
            yield f"the {service} has grown by {last - first:.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float, help="how long to go on; at least three harms")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--agents-per-container", type=int, default=1)
    parser.add_argument("--out", type=Path, help="an empty folder; by default a temporary one")
    options = parser.parse_args()
    folder = options.out or Path(tempfile.mkdtemp(prefix="kappagrid-soak-"))
    folder.mkdir(parents=True, exist_ok=True)
    soak, draw, harms = Soak(folder, options.agents_per_container), random.Random(options.seed), []
    holds = [hold for hold in HOLDS if hold <= max(options.seconds / 10, HOLDS[0])]
    print(f"The stack, its log and its result are in {folder}", flush=True)
    try:
        soak.start()
        began = time.monotonic()
        for kind, role in plan(options.seed):
            soak.measure_memory()
            if len(harms) >= 3 and time.monotonic() > began + options.seconds:
                break
            service = draw.choice(list(soak.agents)) if role == "agent" else role
            hold = draw.choice(holds)
            how = f"{kind} {service if role != 'plant' else 'of all'}"
            held = "" if kind == "kill" else f" for {hold} s"
            print(f"{time.monotonic() - began:6.0f} s  {how}{held}", flush=True)
            harms.append(soak.harm(kind, role, service, hold))
            soak.let_pass(hold / 2)
        soak.let_pass(2)
        soak.compose("stop")
    finally:
        (folder / "stack.log").write_text(soak.compose("logs", "--no-color"))
        soak.compose("down", "--volumes", "--rmi", "local", "--timeout", "2")
    if found := list(complaints(soak, harms)):
        raise SystemExit("\n".join(f"FAILED: {complaint}" for complaint in found))
    print("PASSED")


if __name__ == "__main__":
    main()
