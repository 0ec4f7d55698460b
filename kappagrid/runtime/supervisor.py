"""The process that starts every role of a local run, and ends them all when one ends.

It loads the kernels once and then forks, so a hundred agents share one copy of numba. It takes its
job on standard input, stops when that closes, and reports in JSON lines on standard output.
"""

import gc
import json
import multiprocessing
import os
import pickle
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any

from setproctitle import setproctitle

from kappagrid.broker.listening import listen
from kappagrid.broker.meeting import Meeting
from kappagrid.broker.mqtt.address import Broker
from kappagrid.errors import InputError, RunError

from . import roles
from .launcher import Job
from .loop import run_loop
from .options import cores_for, groups
from .preparing import compile_laws, warm_up

_RESTART_AFTER, _MOST_RESTARTS = 1.0, 10
_PLANT_GRACE, _GRACE = 2.0, 0.3
_LOOPBACK = "127.0.0.1"
_CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


@dataclass(eq=False)
class Role:
    title: str
    target: Callable[..., None]
    arguments: tuple[Any, ...]
    restarts: int = 0
    """How many more times it may be started again after being killed."""
    core: int | None = None
    process: BaseProcess | None = None
    start_at: float | None = 0.0
    reasons: Any = field(default=None, repr=False)

    @property
    def is_due(self) -> bool:
        return self.start_at is not None and self.start_at <= time.monotonic()

    @property
    def has_ended(self) -> bool:
        return self.start_at is None and self.process is None


def _child(
    title: str, target: Callable[..., None], arguments: tuple[Any, ...], reasons: Any
) -> None:
    setproctitle(f"kappagrid {title}")
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        target(*arguments)
    except (RunError, InputError) as error:
        reasons.send(str(error)[:4000])
        os._exit(1)
    except Exception as error:
        traceback.print_exc()
        reasons.send(f"the {title} failed: {error!r:.1000}")
        os._exit(1)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_PLANT_GRACE)
        os._exit(1)


def _unpickled(policy: bytes, whose: str) -> Any:
    try:
        return pickle.loads(policy)
    except Exception as error:
        raise RunError(
            f"the policy cannot be loaded in {whose} process ({error}); put it in a file"
        ) from None


def _run_dispatcher(job: Job, meeting: Meeting) -> None:
    roles.run_dispatcher(job.scenario, _unpickled(job.policy, "the dispatcher's"), meeting)


def _run_agent(job: Job, names: list[str], meeting: Meeting, plant: tuple[str, int]) -> None:
    coupling: Any = job.options.coupling
    policy = _unpickled(job.agent_policy, "an agent's")
    roles.run_agent(job.scenario, names, meeting, plant, coupling, policy)


def _run_dashboard(broker: Broker, run_name: str, host: str, port: int, token: str | None) -> None:
    from kappagrid.web.dashboard import serve_dashboard

    run_loop(serve_dashboard(broker, run_name, listen(host, port, "the dashboard"), token))


class Supervisor:
    def __init__(self, job: Job, tell: Callable[..., None]) -> None:
        self.job, self.tell, options, scenario = job, tell, job.options, job.scenario
        self.stopping = False
        self.cause: str | None = None
        self._reserved = socket.socket()
        broker = options.broker or Broker(_LOOPBACK, self._reserve_port())
        name = options.run_name or scenario.name
        meeting = Meeting(broker, name, job.run, job.token, timeout=options.timeout)
        self._listener = listener = listen(_LOOPBACK, 0, "the plant")
        trip = options.on_agent_loss == "trip"
        again = _MOST_RESTARTS * options.realtime
        self.plant = Role(
            "plant", roles.run_plant, (scenario, job.folder, listener, meeting, options)
        )
        self.roles = (
            [] if options.broker else [Role("broker", roles.run_broker, (broker.port,), again)]
        )
        self.roles += [self.plant, Role("dispatcher", _run_dispatcher, (job, meeting), again)]
        for names in groups([unit.name for unit in scenario.inverters], options.processes):
            arguments = (job, names, meeting, listener.getsockname())
            title = f"agent {names[0]}" + (f" to {names[-1]}" if len(names) > 1 else "")
            self.roles.append(Role(title, _run_agent, arguments, _MOST_RESTARTS * trip))
        stepping = [role for role in self.roles if role is self.plant or role.target is _run_agent]
        for role, core in zip(stepping, cores_for(len(stepping)), strict=False):
            role.core = core
        if options.dashboard:
            self.roles.append(
                Role(
                    "dashboard",
                    _run_dashboard,
                    (broker, name, *options.dashboard, job.dashboard_token),
                    _MOST_RESTARTS,
                )
            )
        if options.realtime:
            tell(note=f"Commands are obeyed on {broker}, under {meeting.topics.root}/")

    def _reserve_port(self) -> int:
        """On Linux a socket that is bound but not listening keeps the port for the broker."""
        self._reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reserved.bind((_LOOPBACK, 0))
        port = int(self._reserved.getsockname()[1])
        if sys.platform != "linux":
            self._reserved.close()
        return port

    def _start(self, role: Role) -> None:
        role.reasons, theirs = _CONTEXT.Pipe(duplex=False)
        role.process = process = _CONTEXT.Process(
            target=_child, args=(role.title, role.target, role.arguments, theirs)
        )
        role.start_at = None
        process.start()
        theirs.close()
        if role.core is not None:
            with suppress(OSError):
                os.sched_setaffinity(process.pid, {role.core})

    def run(self) -> None:
        try:
            while not (self.stopping or self.cause or self.plant.has_ended):
                for role in self.roles:
                    if role.is_due and not self.stopping:
                        self._start(role)
                if wait([role.process.sentinel for role in self.roles if role.process], 0.05):
                    self._collect()
        except OSError as error:
            self.cause = f"cannot start another process: {error.strerror}; use fewer --processes"
        finally:
            self._end_all()

    def _collect(self) -> None:
        """Of several that end together, one that was killed is the cause of the rest."""
        failed = any(r.process and r.process.exitcode == 1 and not r.restarts for r in self.roles)
        if (plant := self.plant.process) and failed:
            plant.join(_PLANT_GRACE / 2)  # It hears of every failure, and says it best.
        if plant and plant.exitcode:
            time.sleep(0.02)
        ended = [
            (role, role.process.exitcode)
            for role in self.roles
            if role.process and role.process.exitcode is not None
        ]
        for role, code in sorted(
            ended, key=lambda entry: (entry[1] >= 0, entry[0] is not self.plant)
        ):
            role.process = None
            what = (
                f"the {role.title} was killed by {signal.Signals(-code).name}"
                if code < 0
                else self._reason(role)
            )
            if code and role.restarts and (code < 0 or role.title.startswith("agent")):
                role.restarts = role.restarts - 1
                role.start_at = time.monotonic() + _RESTART_AFTER
                self.tell(note=f"{what[0].upper()}{what[1:]}; it is being started again.")
            elif code:
                self.cause = self.cause or what
            role.reasons.close()

    @staticmethod
    def _reason(role: Role) -> str:
        try:
            return str(
                role.reasons.recv() if role.reasons.poll() else f"the {role.title} has ended"
            )
        except EOFError:
            return f"the {role.title} has ended"

    def _end_all(self) -> None:
        """The plant goes first, as it has rows to write."""
        if plant := self.plant.process:
            plant.terminate()
            plant.join(_PLANT_GRACE)
        others = [role.process for role in self.roles if role.process]
        deadline = time.monotonic() + _GRACE
        clients = [
            role.process
            for role in self.roles
            if role.process and role.title not in ("broker", "dashboard")
        ]
        for process in clients:
            process.join(max(0.0, deadline - time.monotonic()))
        for process in others:
            process.kill()
        for process in others:
            process.join()


def main() -> None:
    reports = os.dup(1)
    os.dup2(2, 1)
    sys.stdout = sys.stderr

    def tell(**event: object) -> None:
        try:
            os.write(reports, json.dumps(event).encode() + b"\n")
        except OSError:
            return  # The launcher is gone, and standard input says so too.

    setproctitle("kappagrid supervisor")
    sys.path[:], job = pickle.load(sys.stdin.buffer)
    supervisor: Supervisor | None = None

    def stop(*_: object) -> None:
        if supervisor is None:
            os._exit(1)
        supervisor.stopping = True

    def stop_when_input_closes() -> None:
        os.read(0, 1)
        stop()

    threading.Thread(target=stop_when_input_closes, daemon=True).start()
    signal.signal(signal.SIGTERM, stop)
    warm_up(job.scenario, True, lambda note: tell(note=note))
    names = [unit.name for unit in job.scenario.inverters]
    compile_laws(job.scenario, groups(names, job.options.processes))
    gc.freeze()
    supervisor = Supervisor(job, tell)
    supervisor.run()
    tell(done=True, cause=supervisor.cause, stopped=supervisor.stopping)
    os._exit(0)


if __name__ == "__main__":
    main()
