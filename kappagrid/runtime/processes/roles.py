"""Each role as one blocking call, as the launcher and the containers run them."""

import dataclasses
import secrets
import signal
import socket
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Literal

from kappagrid.agents.dispatcher.process import DispatcherProcess
from kappagrid.agents.hosting.choice import AgentPolicySource, PolicySource
from kappagrid.agents.hosting.runner import Runner
from kappagrid.agents.inverter.process import AgentProcess
from kappagrid.agents.inverter.relay import AgentRelay
from kappagrid.broker.fastlink.location import default_folder
from kappagrid.broker.mqtt.server.access import Logins
from kappagrid.broker.mqtt.server.embedded import serve_broker
from kappagrid.broker.run_config import RunConfig
from kappagrid.broker.stop_request import StopRequest
from kappagrid.errors import RunError
from kappagrid.model.startup import started_plant
from kappagrid.model.steady.start import Steady
from kappagrid.plant.plant import Plant
from kappagrid.plant.process.outages import OutageLog
from kappagrid.plant.process.server import Server, Service
from kappagrid.results.recorder import FolderRecorder
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.usercode.paths import without_folders

from ..kernels import warm_up
from ..options import Options
from ..outcome import close
from .loop import log, run_loop

_STOP_GRACE = 3.0


def _on_stop(stop: Callable[[str], None]) -> None:
    """Have the name of any signal that asks for an end passed to `stop`. nohup keeps its effect."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
            signal.signal(number, lambda number, _: stop(signal.Signals(number).name))


def _stop_on_signals(request: StopRequest) -> None:
    _on_stop(lambda name: request.give(name, 0 if name == "SIGINT" else _STOP_GRACE))


def run_plant(
    scenario: Scenario,
    folder: Path,
    listener: socket.socket,
    config: RunConfig,
    options: Options,
    shm_folder: Path | None = None,
    agent_policy: AgentPolicySource | None = None,
) -> None:
    """Serve a run, and leave in the folder what `finalize` needs, however the run ends.

    `agent_policy` is run only for agents that ask for the relay.
    """
    config = dataclasses.replace(config, run=config.run or secrets.token_hex(8))
    service = Service(
        shm_folder=(shm_folder or default_folder()).absolute(),
        realtime=options.realtime,
        until_stopped=options.until_stopped,
        trip_lost_agents=options.on_agent_loss == "trip",
    )
    make_relay = partial(AgentRelay, scenario, config, agent_policy)
    server = Server(scenario, config, service, make_relay)
    _on_stop(lambda name: server.stop(f"the plant was stopped by {name}"))
    failure: str | None = "the plant failed"

    def prepare() -> tuple[Plant, Steady]:
        warm_up(True, log.info)
        return started_plant(scenario)

    async def serve() -> None:
        async with server.opened(listener):
            plant, steady = await server.while_waiting(prepare)
            recorder = FolderRecorder(folder, plant.columns)
            afterwards.callback(
                lambda: close(
                    recorder,
                    plant,
                    steady,
                    server.agents.last_states,
                    server.outcome | {"failure": failure},
                )
            )
            await server.run(plant, steady.starts, recorder, OutageLog(scenario, recorder.outage))

    with ExitStack() as afterwards:
        try:
            run_loop(serve(), server)
            failure = None
        except RunError as error:
            failure = without_folders(str(error))
            raise


def run_agent(
    scenario: Scenario,
    names: list[str],
    config: RunConfig,
    plant: tuple[str, int],
    coupling: Literal["shm", "tcp"],
    policy: AgentPolicySource | None = None,
) -> None:
    process = AgentProcess(scenario, names, config, plant, coupling, policy)
    _stop_on_signals(process.stop_request)
    with closing(process.group):
        run_loop(process.run(), process)


def run_dispatcher(
    scenario: Scenario, policy: PolicySource | None, config: RunConfig, realtime: bool = False
) -> None:
    with closing(Runner(scenario, policy)) as runner:
        process = DispatcherProcess(scenario, runner, config, realtime)
        _stop_on_signals(process.stop_request)
        run_loop(process.run(), process)


def run_broker(port: int, logins: Logins | None = None) -> None:
    run_loop(serve_broker(port, logins))
