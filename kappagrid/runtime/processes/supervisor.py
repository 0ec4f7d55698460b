"""The process that starts every role of a local run, and ends them all when one ends.

It loads the kernels once and then forks, so a hundred agents share one copy of numba. It takes its
job and its messages on standard input, stops when that closes, and reports in JSON lines on
standard output.
"""

import dataclasses
import gc
import importlib
import json
import os
import pickle
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from setproctitle import setproctitle

from kappagrid.broker.fastlink.control import Beat, Goodbye, Hello, LastState, Logged, Welcome
from kappagrid.broker.mqtt.address import Broker
from kappagrid.broker.mqtt.messages import (
    AgentReport,
    InverterCommand,
    PeerMessage,
    Status,
    Telemetry,
    Tick,
)
from kappagrid.broker.mqtt.server.access import Logins, permissions
from kappagrid.broker.run_config import RunConfig
from kappagrid.broker.server_socket import listen
from kappagrid.errors import RunError
from kappagrid.model.startup import compile_laws

from ..kernels import warm_up
from . import roles
from .children import Role
from .launcher import PAUSE, Job
from .loop import log
from .placement import cores_for, groups

_PLANT_GRACE, _CLEAN_END, _GRACE = 2.0, 4.0, 0.3
_LOOPBACK = "127.0.0.1"
_LINES = (Hello, Welcome, Beat, Logged, LastState, Goodbye)
_MESSAGES = (Status, Telemetry, AgentReport, PeerMessage, Tick, InverterCommand)


def _unpickled(policy: bytes, whose: str) -> Any:
    try:
        return pickle.loads(policy)
    except Exception as error:
        raise RunError(
            f"the policy cannot be loaded in {whose} process ({error}); put it in a file"
        ) from None


def _run_dispatcher(job: Job, config: RunConfig) -> None:
    policy = _unpickled(job.policy, "the dispatcher's")
    roles.run_dispatcher(job.scenario, policy, config, job.options.realtime)


def _run_agent(job: Job, names: list[str], config: RunConfig, plant: tuple[str, int]) -> None:
    coupling: Any = job.options.coupling
    policy = _unpickled(job.agent_policy, "an agent's")
    warm_up(True, log.info)  # Only a process that was not forked has work here.
    roles.run_agent(job.scenario, names, config, plant, coupling, policy)


class Supervisor:
    def __init__(self, job: Job, tell: Callable[..., None], paused: threading.Event) -> None:
        self.job, self.tell, options, scenario = job, tell, job.options, job.scenario
        self.stopping, self.paused = False, paused
        self.cause: str | None = None
        self._reserved = socket.socket()
        broker = options.broker or Broker(_LOOPBACK, self._reserve_port(), is_embedded=True)
        name = options.run_name or scenario.name
        config = RunConfig(broker, name, job.run, job.token, options.wait, options.timeout)
        self._listener = listener = listen(_LOOPBACK, 0, "the plant")
        agents = {
            f"agent {names[0]}" + (f" to {names[-1]}" if len(names) > 1 else ""): names
            for names in groups([unit.name for unit in scenario.inverters], options.processes)
        }
        logins = Logins(config.topics, permissions(config.topics, agents, scenario.graph))

        def config_of(user: str) -> RunConfig:
            login = dataclasses.replace(broker, username=user, password=logins.passwords[user])
            return dataclasses.replace(config, broker=options.broker or login)

        again = options.realtime
        self.plant = Role(
            "plant", roles.run_plant, (scenario, job.folder, listener, config_of("plant"), options)
        )
        embedded = Role("broker", roles.run_broker, (broker.port, logins), again)
        dispatcher = Role("dispatcher", _run_dispatcher, (job, config_of("dispatcher")), again)
        self.roles = [*[embedded] * (not options.broker), self.plant, dispatcher]
        for title, names in agents.items():
            arguments = (job, names, config_of(title), listener.getsockname())
            self.roles.append(Role(title, _run_agent, arguments, options.on_agent_loss == "trip"))
        stepping = [role for role in self.roles if role is self.plant or role.target is _run_agent]
        for role, core in zip(stepping, cores_for(len(stepping)), strict=False):
            role.core = core
        if options.dashboard:
            self.roles.append(Role("dashboard", options.dashboard, (broker, name), revives=True))
        if options.realtime:
            tell(note=f"Commands are taken on {broker}, under {config.topics.root}/")

    def _reserve_port(self) -> int:
        """On Linux a socket that is bound but not listening keeps the port for the broker."""
        self._reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reserved.bind((_LOOPBACK, 0))
        port = int(self._reserved.getsockname()[1])
        if sys.platform != "linux":
            self._reserved.close()
        return port

    def run(self) -> None:
        try:
            while not (self.stopping or self.cause or self.plant.has_ended):
                for role in self.roles:
                    if role.is_due and not (self.stopping or self.paused.is_set()):
                        role.start()
                living = [role for role in self.roles if role.process]
                if wait([role.process.sentinel for role in living if role.process], 0.05):
                    self._collect()
                for role in living:
                    if role.process and role.title in ("plant", "broker"):
                        self._pass_on_notes(role)
                if self.paused.is_set():
                    self._hold_all()
        except OSError as error:
            self.cause = f"cannot start another process: {error.strerror}; use fewer --processes"
        finally:
            self._end_all()

    def _pass_on_notes(self, role: Role) -> None:
        for note in role.notes():
            self.tell(note=f"{note[0].upper()}{note[1:]}.")

    def _hold_all(self) -> None:
        """Pause the roles. This process keeps running, to end them if the launcher is killed."""
        held = [role.process.pid for role in self.roles if role.process and role.process.pid]

        def send(number: int) -> None:
            for pid in held:
                with suppress(ProcessLookupError):
                    os.kill(pid, number)

        send(signal.SIGSTOP)
        while self.paused.is_set() and not self.stopping:
            time.sleep(0.02)
        send(signal.SIGCONT)

    def _collect(self) -> None:
        """Handle the roles that have ended. If several have, one that was killed is the cause."""
        failed = any(r.process and r.process.exitcode == 1 and not r.revives for r in self.roles)
        if (plant := self.plant.process) and failed:
            plant.join(_PLANT_GRACE / 2)  # It learns of every failure, and has the best message.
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
            self._pass_on_notes(role)
            role.process, what = None, role.cause(code)
            role.pipe.close()
            may_return = role.revives and (role.target is _run_agent or not role.has_failed)
            if code and may_return and not self.cause and role.plan_restart():
                self.tell(note=f"{what[0].upper()}{what[1:]}; it is being started again.")
            elif code:
                self.cause = self.cause or what

    def _end_all(self) -> None:
        """The plant goes first, as it has rows to write."""
        if plant := self.plant.process:
            self.plant.ask_to_stop()
            plant.join(_PLANT_GRACE if self.cause else _CLEAN_END)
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


def _prepare_for_all(job: Job) -> None:
    """Do once, before the roles are forked, what each of them would do."""
    names = [unit.name for unit in job.scenario.inverters]
    compile_laws(job.scenario, groups(names, job.options.processes))
    job.scenario.fingerprint()
    for message in (*_LINES, *_MESSAGES):
        message.model_rebuild()
    for module in ("concurrent.futures.thread", "encodings.idna"):  # Connecting needs these.
        importlib.import_module(module)
    gc.freeze()


def main() -> None:
    # On Windows a new process hangs if it inherits a pipe that a thread is reading from.
    from_launcher, reports = open(os.dup(0), "rb"), os.dup(1)  # noqa: SIM115
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr

    def tell(**event: object) -> None:
        try:
            os.write(reports, json.dumps(event).encode() + b"\n")
        except OSError:
            return  # The launcher is gone, and standard input says so too.

    setproctitle("kappagrid supervisor")
    try:
        sys.path[:], job = pickle.load(from_launcher)
    except (EOFError, pickle.UnpicklingError):
        return  # The launcher has ended before it had a job.
    supervisor: Supervisor | None = None

    def stop(*_: object) -> None:
        if supervisor is None:
            os._exit(1)
        supervisor.stopping = True

    def take_messages() -> None:
        while message := os.read(from_launcher.fileno(), 1):
            (paused.set if message == PAUSE else paused.clear)()
        stop()

    paused = threading.Event()
    threading.Thread(target=take_messages, daemon=True).start()
    signal.signal(signal.SIGTERM, stop)
    warm_up(True, lambda note: tell(note=note))
    _prepare_for_all(job)
    supervisor = Supervisor(job, tell, paused)
    supervisor.run()
    tell(done=True, cause=supervisor.cause, stopped=supervisor.stopping)
    os._exit(0)


if __name__ == "__main__":
    main()
