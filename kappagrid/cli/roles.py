"""One role at a time, as containers and other hosts run them, and the stack that joins them."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from kappagrid.errors import InputError, RunError, first_few

from . import options, output
from .run_commands import DASHBOARD
from .summary import print_summary

if TYPE_CHECKING:
    from logging import Logger

    from kappagrid.broker.run_config import RunConfig
    from kappagrid.scenarios.schema.scenario import Scenario

BROKER, PLANT = "mqtt://127.0.0.1:1883", "127.0.0.1:7600"
BrokerUrl = Annotated[
    str, Option(metavar="URL", help="The broker, as mqtt://HOST:PORT or mqtts://HOST:PORT.")
]
LinkCoupling = Annotated[
    Literal["shm", "tcp"], Option(help="Shared memory on the plant's host, or TCP from anywhere.")
]
PerContainer = Annotated[int, Option(min=1, metavar="N", help="How many agents share a container.")]


def _run_config(
    scenario: "Scenario",
    broker: str,
    run_name: str | None,
    wait: float,
    timeout: float,
    needs_token: bool = True,
) -> "RunConfig":
    from kappagrid.broker.mqtt.address import Broker
    from kappagrid.broker.run_config import RunConfig

    token = os.environ.get("KAPPAGRID_TOKEN", "")
    if needs_token and not token:
        raise InputError(
            "the link between plant and agents needs a token; "
            "set KAPPAGRID_TOKEN to the same secret for both"
        )
    return RunConfig(
        Broker.parse(broker), run_name or scenario.name, token=token, wait=wait, timeout=timeout
    )


@contextmanager
def _logged(title: str, what: str) -> Iterator["Logger"]:
    """A role's log, from its first line to its last."""
    from kappagrid.runtime.processes.loop import log, log_as

    log_as(title)
    log.info("started for %s", what)
    try:
        yield log
    except BaseException:
        log.info("ended early")
        raise
    log.info("ended")


def plant(
    scenario: options.ScenarioName,
    out: options.ResultFolder = None,
    changes: options.Changes = None,
    laws: options.Laws = None,
    broker: BrokerUrl = BROKER,
    listen: Annotated[str, Option(metavar="HOST:PORT", help="Where agents connect.")] = PLANT,
    shm_dir: Annotated[
        Path | None,
        Option(metavar="DIR", help="Where the shared memory's file goes. Default: /dev/shm."),
    ] = None,
    realtime: options.Realtime = False,
    until_stopped: options.UntilStopped = False,
    on_agent_loss: options.AgentLoss = "end",
    policy: options.PolicyName = None,
    agent_policy: options.AgentPolicyOption = None,
    overwrite: options.Overwrite = False,
    run_name: options.RunName = None,
    wait: options.Wait = 60.0,
    timeout: options.Timeout = 10.0,
) -> None:
    """Run the plant alone. It writes the result folder."""
    from kappagrid.broker.server_socket import listen as bind
    from kappagrid.results.folder import fresh_folder
    from kappagrid.runtime.claim import claimed
    from kappagrid.runtime.finalize import finalize
    from kappagrid.runtime.options import Options
    from kappagrid.runtime.processes.final_report import publish_ending
    from kappagrid.runtime.processes.roles import run_plant
    from kappagrid.runtime.run import explain_ringing
    from kappagrid.usercode.paths import without_folders

    how = {"began": time.time(), "coupling": "separate roles"}
    chosen = options.read(scenario, changes, policy, agent_policy, laws)
    config = _run_config(chosen, broker, run_name, wait, timeout)
    run_options = Options(
        realtime=realtime, until_stopped=until_stopped, on_agent_loss=on_agent_loss
    )
    with ExitStack() as held:
        listener = held.enter_context(bind(*options.host_and_port("--listen", listen), "the plant"))
        folder = out or fresh_folder(Path("results"), chosen.name)
        held.enter_context(claimed(folder, chosen, scenario, overwrite, realtime, how))
        failure = None
        try:
            with _logged("plant", f"{chosen.name}, listening on {listen}, writing to {folder}"):
                run_plant(chosen, folder, listener, config, run_options, shm_dir, agent_policy)
        except RunError as error:
            failure = without_folders(str(error))
        listener.close()
        result = finalize(folder, chosen, how, failure, True, explain_ringing)
    publish_ending(result, config.broker, run_name or chosen.name)
    if result.status == "failed":
        failed = RunError(result.summary["failure"])
        failed.result = result
        raise failed
    print_summary(result)


def agent(
    scenario: options.ScenarioName,
    inverters: Annotated[
        list[str], Argument(metavar="INVERTER...", help="The inverters that this process controls.")
    ],
    changes: options.Changes = None,
    laws: options.Laws = None,
    broker: BrokerUrl = BROKER,
    plant: Annotated[str, Option(metavar="HOST:PORT", help="Where the plant listens.")] = PLANT,
    coupling: LinkCoupling = "shm",
    policy: options.PolicyName = None,
    agent_policy: options.AgentPolicyOption = None,
    run_name: options.RunName = None,
    wait: options.Wait = 60.0,
    timeout: options.Timeout = 10.0,
) -> None:
    """Run the agent of one inverter, or of several, alone."""
    from kappagrid.runtime.kernels import warm_up
    from kappagrid.runtime.processes.roles import run_agent

    chosen = options.read(scenario, changes, policy, agent_policy, laws)
    for name in inverters:
        options.inverter_of(chosen, scenario, name)
    config = _run_config(chosen, broker, run_name, wait, timeout)
    address = options.host_and_port("--plant", plant)
    names = list(dict.fromkeys(inverters))
    title = f"agent {first_few(names, 1)}"
    with _logged(title, f"{chosen.name}, with the plant at {plant} over {coupling}") as log:
        warm_up(True, log.info)
        run_agent(chosen, names, config, address, coupling, agent_policy)


def dispatcher(
    scenario: options.ScenarioName,
    changes: options.Changes = None,
    laws: options.Laws = None,
    broker: BrokerUrl = BROKER,
    policy: options.PolicyName = None,
    agent_policy: options.AgentPolicyOption = None,
    run_name: options.RunName = None,
    wait: options.Wait = 60.0,
    timeout: options.Timeout = 10.0,
) -> None:
    """Run the dispatcher alone."""
    from kappagrid.runtime.processes.roles import run_dispatcher

    chosen = options.read(scenario, changes, policy, agent_policy, laws)
    config = _run_config(chosen, broker, run_name, wait, timeout, False)
    with _logged(
        "dispatcher", f"{chosen.name}, with the policy {chosen.secondary.policy or 'none'}"
    ):
        run_dispatcher(chosen, policy, config)


def broker(
    port: Annotated[int, Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 1883,
) -> None:
    """Run the embedded broker alone, on loopback, until Ctrl-C."""
    from kappagrid.runtime.processes.roles import run_broker

    with _logged("broker", f"mqtt://127.0.0.1:{port}"), suppress(KeyboardInterrupt):
        run_broker(port)


def dashboard(
    run_name: Annotated[
        str | None,
        Argument(metavar="[RUN]", help="The run's name. Default: the first run on the broker."),
    ] = None,
    broker: BrokerUrl = BROKER,
    listen: Annotated[
        str,
        Option(metavar="HOST:PORT", help="Where to serve. Any address but loopback needs a token."),
    ] = DASHBOARD,
    end_with_run: Annotated[
        bool, Option("--end-with-run", help="Exit when the run has ended.")
    ] = False,
) -> None:
    """Serve the live page of a run that is on a broker."""
    from kappagrid.broker.mqtt.address import Broker
    from kappagrid.broker.server_socket import listen as bind
    from kappagrid.runtime.processes.loop import run_loop
    from kappagrid.web.access import address, token_for
    from kappagrid.web.dashboard import serve_dashboard

    host, port = options.host_and_port("--listen", listen)
    source = Broker.parse(broker)
    listener = bind(host, port, "the dashboard")
    token = token_for(host)
    output.note(f"The dashboard is at {address(host, port, token)}")
    with (
        _logged("dashboard", run_name or "the first run on the broker"),
        suppress(KeyboardInterrupt),
    ):
        run_loop(serve_dashboard(source, run_name, listener, token, end_with_run))


def compose(
    scenario: options.ScenarioName,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The stack's folder. Default: NAME-stack.")
    ] = None,
    changes: options.Changes = None,
    laws: options.Laws = None,
    agents_per_container: PerContainer = 1,
    coupling: LinkCoupling = "shm",
    realtime: Annotated[
        bool, Option("--realtime", help="Keep pace with the wall clock, and take commands by hand.")
    ] = False,
    until_stopped: options.UntilStopped = False,
    on_agent_loss: options.AgentLoss = "end",
    policy: options.PolicyName = None,
    agent_policy: options.AgentPolicyOption = None,
    requirements: Annotated[
        Path | None,
        Option(metavar="FILE", help="Packages that your policies and laws import, one a line."),
    ] = None,
    overwrite: options.Overwrite = False,
    wait: options.Wait = 60.0,
    timeout: options.Timeout = 10.0,
) -> None:
    """Write a Docker Compose stack for a scenario."""
    from kappagrid.agents.hosting.runner import Runner, check_agent_policy
    from kappagrid.deploy.packages import Requirements
    from kappagrid.deploy.stack import COMPOSE_FILE, Stack
    from kappagrid.results.folder import file_name
    from kappagrid.runtime.options import Options
    from kappagrid.scenarios.loader import bundled

    chosen = options.read(scenario, changes, policy, agent_policy, laws)
    Runner(chosen, policy).close()
    check_agent_policy(chosen, agent_policy)
    varied = changes or policy or agent_policy
    as_bundled = scenario in bundled() and not (varied or Path(scenario).is_file())
    run_options = Options(
        coupling, None, realtime, until_stopped, None, on_agent_loss, wait=wait, timeout=timeout
    )
    stack = Stack(
        chosen,
        scenario if as_bundled else None,
        policy if policy and ":" in policy else None,
        agent_policy if agent_policy and ":" in agent_policy else None,
        run_options,
        agents_per_container,
        Requirements.read(requirements) if requirements else Requirements(),
    )
    folder = out or Path(f"{file_name(chosen.name)}-stack")
    stack.write(folder, overwrite, scenario)
    print(f"Wrote {folder / COMPOSE_FILE}. In that folder, run: docker compose up --build")


def stack_setup(
    scenario: options.ScenarioName,
    laws: options.Laws = None,
    agents_per_container: PerContainer = 1,
) -> None:
    """The first service of a stack: it makes the secrets and the result folder."""
    from kappagrid.deploy.setup import check_imports, set_up

    check_imports()
    set_up(options.read(scenario, None, laws=laws), agents_per_container)
