"""Each role as one blocking call, as the launcher and the containers run them."""

import dataclasses
import secrets
import signal
import socket
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Literal

from kappagrid.agents.dispatcher.process import DispatcherProcess
from kappagrid.agents.hosting.choice import AgentPolicySource, PolicySource
from kappagrid.agents.hosting.runner import Runner
from kappagrid.agents.inverter.process import AgentProcess
from kappagrid.agents.inverter.relay import AgentRelay
from kappagrid.broker.link.board import default_folder
from kappagrid.broker.meeting import Meeting
from kappagrid.broker.mqtt.embedded import serve_broker
from kappagrid.errors import RunError
from kappagrid.plant.server import Server, Service
from kappagrid.results.folder import FolderRecorder
from kappagrid.scenarios.schema.scenario import Scenario

from .loop import run_loop
from .options import Options
from .preparing import plant_outcome, started_plant

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def run_plant(
    scenario: Scenario,
    folder: Path,
    listener: socket.socket,
    meeting: Meeting,
    options: Options,
    shm_folder: Path | None = None,
    agent_policy: AgentPolicySource | None = None,
) -> None:
    """Serve a run, and leave in the folder what `finish` needs, however the run ends.

    `agent_policy` is run only for agents that ask for the relay.
    """
    plant, steady = started_plant(scenario)
    recorder = FolderRecorder(folder, plant.columns)
    meeting = dataclasses.replace(meeting, run=meeting.run or secrets.token_hex(8))
    service = Service(
        shm_folder=(shm_folder or default_folder()).absolute(),
        realtime=options.realtime,
        until_stopped=options.until_stopped,
        trip_lost_agents=options.on_agent_loss == "trip",
    )
    make_relay = partial(AgentRelay, scenario, meeting, agent_policy)
    server = Server(plant, steady.starts, recorder, meeting, service, make_relay)

    def stop(number: int, _frame: object) -> None:
        server.stop(f"the plant was stopped by {signal.Signals(number).name}")

    for number in _STOP_SIGNALS:
        signal.signal(number, stop)
    failure: str | None = "the plant failed"
    try:
        run_loop(server.run(listener))
        failure = None
    except RunError as error:
        failure = str(error)
        raise
    finally:
        recorder.close(plant_outcome(plant, steady, failure) | server.outcome)


def run_agent(
    scenario: Scenario,
    names: list[str],
    meeting: Meeting,
    plant: tuple[str, int],
    coupling: Literal["shm", "tcp"],
    policy: AgentPolicySource | None = None,
) -> None:
    process = AgentProcess(scenario, names, meeting, plant, coupling, policy)
    with closing(process.group):
        run_loop(process.run())


def run_dispatcher(scenario: Scenario, policy: PolicySource | None, meeting: Meeting) -> None:
    with closing(Runner(scenario, policy)) as runner:
        run_loop(DispatcherProcess(scenario, runner, meeting).run())


def run_broker(port: int) -> None:
    run_loop(serve_broker(port))
