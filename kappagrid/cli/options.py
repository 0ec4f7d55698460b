"""The arguments and options that several commands take, and reading their values."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from kappagrid.errors import InputError, suggest

if TYPE_CHECKING:
    from kappagrid.scenarios.schema.inverters.inverter import Inverter
    from kappagrid.scenarios.schema.scenario import Scenario

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A file, or a bundled scenario's name.")
]
Changes = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a scenario key, as in inverters.inv1.mode=gfm. May be repeated.",
    ),
]
PolicyName = Annotated[
    str | None,
    Option(
        metavar="NAME|FILE.py:CLASS", help="Use this policy in place of the scenario's, or `none`."
    ),
]
AgentPolicyOption = Annotated[
    str | None,
    Option(
        metavar="NAME|FILE.py:CLASS",
        help="Run this policy in the agents in place of the scenario's, or `none`.",
    ),
]
Laws = Annotated[
    list[str] | None,
    Option(
        "--law",
        metavar="NAME=FILE.py:CLASS",
        help="Let `control: {type: NAME}` stand for this law. May be repeated.",
    ),
]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace what this command wrote there before.")
]
ResultFolder = Annotated[
    Path | None,
    Option(
        "--out",
        metavar="DIR",
        envvar="KAPPAGRID_OUT",
        help="The result folder. Default: a new one in results/.",
    ),
]
Realtime = Annotated[
    bool,
    Option(
        "--realtime",
        envvar="KAPPAGRID_REALTIME",
        help="Keep pace with the wall clock, and take commands from any MQTT client.",
    ),
]
UntilStopped = Annotated[
    bool, Option("--until-stopped", help="With --realtime: go on past the duration, until Ctrl-C.")
]
AgentLoss = Annotated[
    Literal["end", "trip"],
    Option(
        help="When an agent dies or freezes: end the run, or trip its inverter until it rejoins."
    ),
]
RunName = Annotated[
    str | None,
    Option("--run", metavar="NAME", help="RUN in the MQTT topics. Default: the scenario's name."),
]
Timeout = Annotated[
    float,
    Option(
        min=0.5,
        max=1e6,
        metavar="SECONDS",
        help="How long a role may be silent before it counts as frozen.",
    ),
]
Wait = Annotated[
    float,
    Option(
        min=0.5, max=1e6, metavar="SECONDS", help="How long to wait for the other roles to start."
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of text.")]


def read(
    source: str,
    changes: list[str] | None,
    policy: str | None = None,
    agent_policy: str | None = None,
    laws: list[str] | None = None,
) -> "Scenario":
    from kappagrid.agents.hosting.choice import with_policy
    from kappagrid.scenarios.files.changes import parse_changes
    from kappagrid.scenarios.laws.catalogue import parse_laws
    from kappagrid.scenarios.loader import load

    scenario = load(source, parse_changes(changes or []), laws=parse_laws(laws or []))
    return with_policy(scenario, policy, agent_policy)


def inverter_of(scenario: "Scenario", source: str, name: str) -> "Inverter":
    known = [unit.name for unit in scenario.inverters]
    if name not in known:
        raise InputError(f"{source} has no inverter '{name}'; {suggest(name, known)}")
    return scenario.inverter(name)


def quantity(option: str, text: str, unit: str) -> float:
    from kappagrid.scenarios import units

    try:
        return units.parse(text, unit)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def host_and_port(option: str, text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError(f"{option}: write HOST:PORT, such as 127.0.0.1:7600, not '{text}'")
    return host.strip("[]") or "127.0.0.1", int(port)
