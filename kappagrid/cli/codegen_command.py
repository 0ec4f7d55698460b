"""The command that writes an inverter's controller as C."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from . import options, output


def codegen(
    scenario: options.ScenarioName,
    inverter: Annotated[
        str, Argument(metavar="INVERTER", help="The inverter whose controller is written.")
    ],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The code's folder. Default: INVERTER-c.")
    ] = None,
    changes: options.Changes = None,
    laws: options.Laws = None,
    policy: options.PolicyName = None,
    agent_policy: options.AgentPolicyOption = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write an inverter's controller as C99, with an agent in C that joins a plant."""
    from kappagrid.codegen.folder import sources, write
    from kappagrid.results.folder import file_name

    chosen = options.read(scenario, changes, policy, agent_policy, laws)
    unit = options.inverter_of(chosen, scenario, inverter)
    given = {
        "--set": changes,
        "--law": laws,
        "--policy": [policy],
        "--agent-policy": [agent_policy],
    }
    flags = [word for flag, all_ in given.items() for v in all_ or () if v for word in (flag, v)]
    folder = out or Path(f"{file_name(unit.name)}-c")
    write(folder, sources(chosen, unit, [scenario, *flags]), overwrite)
    if unit.name in chosen.graph:
        output.note(
            f"The agent policy of '{unit.name}' is not in the C code. The plant runs it, and sends "
            "its commands to the C agent."
        )
    if unit.commands.fallback or unit.commands.max_age is not None:
        output.note(
            "`commands.fallback` and `commands.max_age` are not in the C code. The plant applies "
            "them for the C agent."
        )
    print(f"Wrote {folder}. Build the agent with: make -C {shlex.quote(str(folder))}")
    print(f"{folder / 'README.md'} has the commands that run it against the plant.")
