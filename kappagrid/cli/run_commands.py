"""`kappagrid run` and `kappagrid finish`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Context, Option

from kappagrid.errors import Interrupted, RunError
from kappagrid.runtime.processes.prestart import supervisor_ahead

from . import options, output
from .summary import print_summary

DASHBOARD = "127.0.0.1:8050"


def run(
    context: Context,
    scenario: options.ScenarioName,
    out: options.ResultFolder = None,
    changes: options.Changes = None,
    laws: options.Laws = None,
    coupling: Annotated[
        Literal["shm", "tcp", "inprocess"],
        Option(help="How agents and plant are joined. All give identical results."),
    ] = "shm",
    broker: Annotated[
        str | None,
        Option(
            metavar="URL", help="Use this broker, as in mqtt://HOST:PORT, and not an embedded one."
        ),
    ] = None,
    realtime: options.Realtime = False,
    policy: options.PolicyName = None,
    agent_policy: options.AgentPolicyOption = None,
    overwrite: options.Overwrite = False,
    processes: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Group the agents into N processes. Default: one each."),
    ] = None,
    until_stopped: options.UntilStopped = False,
    on_agent_loss: options.AgentLoss = "end",
    dashboard: Annotated[
        bool, Option("--dashboard", help="Serve the live page while it runs.")
    ] = False,
    listen: Annotated[
        str, Option(metavar="HOST:PORT", help="Where the dashboard listens.")
    ] = DASHBOARD,
    run_name: options.RunName = None,
    wait: options.Wait = 60.0,
    timeout: options.Timeout = 10.0,
) -> None:
    """Run a scenario, and write its result folder."""
    if coupling != "inprocess":
        context.with_resource(supervisor_ahead())

    from kappagrid.broker.mqtt.address import Broker
    from kappagrid.results.folder import fresh_folder
    from kappagrid.runtime.options import Options
    from kappagrid.runtime.run import execute

    from .run_dashboard import RunDashboard

    chosen = options.read(scenario, changes, policy, agent_policy, laws)
    page = RunDashboard(*options.host_and_port("--listen", listen)) if dashboard else None
    run_options = Options(
        coupling=coupling,
        broker=Broker.parse(broker) if broker else None,
        realtime=realtime,
        until_stopped=until_stopped,
        processes=processes,
        on_agent_loss=on_agent_loss,
        run_name=run_name,
        wait=wait,
        timeout=timeout,
        dashboard=page.serve if page else None,
    )

    def place() -> Path:
        for note in page.notes(realtime) if page else ():
            output.note(note)
        return out or fresh_folder(Path("results"), chosen.name)

    total = None if until_stopped else chosen.duration
    with output.progress_bar(chosen.name, "s") as update:
        try:
            result = execute(
                chosen,
                policy,
                run_options,
                place,
                overwrite,
                lambda t: update(t, total),
                output.note,
                agent_policy=agent_policy,
                source=scenario,
            )
        except (RunError, Interrupted) as cause:
            if page and cause.result:
                page.show_ending(cause.result)
            error = RunError(str(cause))
            error.result = cause.result
            raise error from None
        if page:
            page.show_ending(result)
        update(result.summary["simulated"], result.summary["simulated"])
    print_summary(result)


def finish(
    result: Annotated[Path, Argument(help="A result folder whose run was cut off.")],
) -> None:
    """Give a cut-off result its Parquet file, its metrics and its report."""
    from kappagrid.results.folder import REPORT
    from kappagrid.runtime.claim import claimed_again
    from kappagrid.runtime.finalize import finalize_later
    from kappagrid.runtime.run import explain_ringing

    with claimed_again(result):
        finished = finalize_later(result, explain_ringing)
    if finished.status == "finished":
        print_summary(finished)
    else:
        summary = finished.summary
        print(f"{summary['name']} reached t = {summary['simulated']:g} s; {summary['failure']}.")
        print(f"The report is {finished.folder / REPORT}")
