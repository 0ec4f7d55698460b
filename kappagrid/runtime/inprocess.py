"""The `inprocess` coupling: a whole run in this process, with no broker."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from kappagrid.agents.hosting.choice import AgentPolicySource
from kappagrid.agents.hosting.runner import Runner
from kappagrid.errors import RunError
from kappagrid.model.simulation import Simulation
from kappagrid.plant.pacer import Pacer
from kappagrid.plant.scoring.keeper import ScoreKeeper
from kappagrid.results.recorder import FolderRecorder
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.usercode.paths import without_folders

from .interrupts import HeldInterrupt
from .options import Options
from .outcome import close


def run_inprocess(
    scenario: Scenario,
    runner: Runner,
    agent_policy: AgentPolicySource | None,
    folder: Path,
    options: Options,
    progress: Callable[[float], None],
) -> None:
    """Run, and leave in the folder what `finalize` needs, however the run ends."""
    simulation = Simulation(scenario, agent_policy)
    ScoreKeeper(plant := simulation.plant)
    simulation.recorder = recorder = FolderRecorder(folder, plant.columns)
    if options.realtime:
        simulation.group.on_applied, simulation.log_commands = recorder.applied, True
    failure: str | None = "the run was interrupted"
    stepping = ExitStack()
    stepping.enter_context(simulation.on_threads(options.most_threads))
    interrupt = stepping.enter_context(HeldInterrupt(simulation.stop))
    first_step = time.time()
    began = time.perf_counter()
    pacer = Pacer()
    is_read = runner.policy is not None or bool(simulation.group.runners)
    is_read |= simulation.dispatcher.is_tampered_with()
    try:
        while not simulation.finished:
            commands = []
            if is_read:
                interrupt.is_holding = options.realtime  # Nobody need wait for a slow policy.
                commands = runner.decide(seen := simulation.observe())
                recorder.logged([(seen.t, *entry) for entry in runner.logged.items()])
                interrupt.is_holding = True
            else:
                simulation.dispatcher.pass_over(plant.step)
            simulation.advance(commands)
            progress(t := scenario.time(plant.step))
            if options.realtime:
                interrupt.sleep(pacer.pause(t))
        if interrupt.held and not options.realtime:
            raise interrupt.held
        failure = None
    except RunError as error:
        failure = without_folders(str(error))
        raise
    finally:
        seconds = time.perf_counter() - began
        stepping.close()
        simulation.close()
        last = [] if failure else simulation.group.last_states(plant.step)
        more: dict[str, object] = {
            "failure": failure,
            "stepping_seconds": seconds,
            "first_step_at": first_step,
        }
        more |= {"realtime": pacer.summary} if options.realtime else {}
        close(recorder, plant, simulation.steady, last, more)
