"""`kappagrid.run`: from a scenario to a result."""

import os
import pickle
import shutil
import sys
import tempfile
import time
import weakref
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from kappagrid.agents.hosting.choice import AgentPolicySource, PolicySource, with_policy
from kappagrid.agents.hosting.runner import Runner, check_agent_policy
from kappagrid.broker.mqtt.address import Broker
from kappagrid.errors import InputError, Interrupted, RunError
from kappagrid.result import Result
from kappagrid.results.folder import has_ended_cleanly
from kappagrid.scenarios.advice.general import advice, input_notes
from kappagrid.scenarios.laws.catalogue import Laws
from kappagrid.scenarios.loader import Source, load
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.schema.secondary import EXTERNAL
from kappagrid.usercode.paths import without_folders

from .claim import claimed
from .finalize import finalize
from .options import Coupling, Options, check_variables
from .processes.launcher import Job, launch

_MANY_PROCESSES = 200


def run(
    scenario: Source,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    coupling: Coupling = "shm",
    policy: PolicySource | None = None,
    agent_policy: AgentPolicySource | None = None,
    broker: str | None = None,
    realtime: bool = False,
    processes: int | None = None,
    laws: Laws | None = None,
) -> Result:
    """Run a scenario, or whatever `load` takes, and return its result.

    The result folder is `out`. Without that it is temporary, and `Result.save` keeps it. `policy`
    and `agent_policy` are each a name, `FILE.py:CLASS`, a class or an instance. The other arguments
    are those of `kappagrid run`. Raises `InputError` before the run, and `RunError` if it ends
    early; the error's `result` then holds the signals so far. Ctrl-C is a clean end of a real-time
    run, which then returns its result.
    """
    options = Options(
        coupling, Broker.parse(broker) if broker else None, realtime, processes=processes
    )
    chosen = with_policy(load(scenario, laws=laws), policy, agent_policy)
    place = None if out is None else lambda: Path(out)
    return execute(
        chosen, policy, options, place, overwrite, agent_policy=agent_policy, source=scenario
    )


def _check(scenario: Scenario, options: Options) -> None:
    check_variables()
    for unit in scenario.inverters:
        unit.law.require_code()
    external = scenario.secondary.policy == EXTERNAL
    needs_processes = {
        "--broker": options.broker,
        "--dashboard": options.dashboard,
        "--until-stopped": options.until_stopped,
        "an external policy": external,
    }
    for what, wanted in needs_processes.items():
        if wanted and options.coupling == "inprocess":
            raise InputError(f"{what} needs separate processes; use --coupling shm or tcp")
    if external and not options.broker:
        raise InputError(
            "an external policy needs a broker that it can reach too; name it with --broker"
        )


def to_stderr(note: str) -> None:
    print(note, file=sys.stderr)


def execute(
    scenario: Scenario,
    policy: PolicySource | None,
    options: Options,
    place: Callable[[], Path] | None = None,
    overwrite: bool = False,
    progress: Callable[[float], None] = lambda _: None,
    say: Callable[[str], None] = to_stderr,
    *,
    agent_policy: AgentPolicySource | None = None,
    source: Source | None = None,
) -> Result:
    """`place` gives the result folder, and is called once the input is known to be good.

    `source` is what the scenario was loaded from.
    """
    how = {"began": time.time(), "coupling": options.coupling}
    _check(scenario, options)
    separate = options.coupling != "inprocess"
    pickled = [_pickled(source) if separate else b"" for source in (policy, agent_policy)]
    check_agent_policy(scenario, agent_policy)
    for note in (*advice(scenario), *input_notes(scenario)):
        say(f"Note: {note}.")
    if separate and not options.processes and len(scenario.inverters) > _MANY_PROCESSES:
        say(
            f"Note: {len(scenario.inverters)} agent processes take long to start, and run slowly. "
            "--coupling inprocess gives the same result sooner, and so does --processes."
        )
    with closing(Runner(scenario, policy)) as runner, ExitStack() as held:
        if options.broker:
            options.broker.require_listening()
        folder = place() if place else Path(tempfile.mkdtemp(prefix="kappagrid-"))
        held.enter_context(claimed(folder, scenario, source, overwrite, options.realtime, how))
        error: RunError | Interrupted | None = None
        try:
            if options.coupling == "inprocess":
                from .inprocess import run_inprocess
                from .kernels import warm_up

                warm_up(False, say)
                run_inprocess(scenario, runner, agent_policy, folder, options, progress)
            else:
                job = Job(scenario, pickled[0], pickled[1], folder.absolute(), options)
                if cause := launch(job, progress, say):
                    error = RunError(cause)
        except RunError as raised:
            error = raised
        except KeyboardInterrupt as raised:
            if not (options.realtime and has_ended_cleanly(folder)):
                error = Interrupted(str(raised) or "the run was interrupted by Ctrl-C")
        failure = without_folders(str(error)) if error else None
        result = finalize(folder, scenario, how, failure, place is not None, explain_ringing)
    if options.broker:
        from .processes.final_report import publish_ending

        publish_ending(result, options.broker, options.run_name or scenario.name)
    if not place:
        weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    if result.status == "failed":
        error = error or RunError(result.summary["failure"])
        error.result = result
        raise error
    return result


def explain_ringing(scenario: Scenario) -> list[str]:
    """Loads the kernels only now, as most runs in separate processes never need them here."""
    from kappagrid.model.linear import stepsize

    return stepsize.explain_ringing(scenario)


def _pickled(policy: PolicySource | AgentPolicySource | None) -> bytes:
    if policy is None or isinstance(policy, str):
        return pickle.dumps(policy)
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(policy))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"the policy cannot be sent to another process ({error}); "
            "create what cannot be pickled in `start`"
        ) from None
