"""Messages that are only for people and their displays. No role of a run acts on them."""

from typing import Self

from pydantic import Field, model_validator

from kappagrid.scenarios.schema.scenario import Scenario

from .messages import Report, Step


class Part(Report):
    """Anything with a breaker at one bus."""

    name: str
    bus: str
    kind: str = ""
    """Such as `grid`, `generator`, `load` or `motor`."""


class SeriesElement(Report, validate_by_name=True, serialize_by_alias=True):
    name: str
    start: str = Field(alias="from")
    end: str = Field(alias="to")
    kind: str = ""
    """Such as `line` or `transformer`."""


class Unit(Part):
    """An inverter."""

    kind: str = "inverter"
    law: str
    modes: bool
    support: tuple[float, float]
    """The κv and κθ of `gfm`."""
    most: tuple[float, float] | None = None
    """The largest κv and κθ that a command can give it."""


class Layout(Report):
    """What a display needs in order to draw the microgrid."""

    name: str
    frequency: float
    period: float
    delay: float
    buses: list[str] = Field(min_length=1)
    sources: list[Part]
    lines: list[SeriesElement]
    loads: list[Part]
    inverters: list[Unit]
    neighbours: list[tuple[str, str]] = []
    """Each pair of agents of which one hears the other."""

    @property
    def parts(self) -> list[Part]:
        return [*self.sources, *self.inverters, *self.loads]

    @model_validator(mode="after")
    def _names_only_its_own_buses(self) -> Self:
        used = {part.bus for part in self.parts}
        used |= {bus for element in self.lines for bus in (element.start, element.end)}
        if not used <= set(self.buses):
            raise ValueError("a part stands on a bus that is not listed")
        return self


def _kind(part: object) -> str:
    return type(part).__name__.lower()


def layout_of(scenario: Scenario) -> Layout:
    pairs = ((min(a, b), max(a, b)) for a, heard in scenario.graph.items() for b in heard)
    two_sided = set(scenario.two_sided)
    return Layout(
        name=scenario.name,
        frequency=scenario.system.frequency,
        period=scenario.secondary.period,
        delay=scenario.communication.delay,
        buses=[bus.name for bus in scenario.buses],
        sources=[Part(name=s.name, bus=s.bus, kind=_kind(s)) for s in scenario.sources],
        lines=[
            SeriesElement(name=j.name, start=j.start, end=j.end, kind=_kind(j))
            for j in scenario.series_elements
        ],
        loads=[
            Part(name=part.name, bus=part.buses[0], kind=_kind(part))
            for part in scenario.components
            if part.name not in two_sided
        ],
        inverters=[
            Unit(
                name=unit.name,
                bus=unit.bus,
                law=unit.control.type,
                modes=unit.law.has_modes,
                support=unit.kappa("gfm"),
                most=(unit.commands.max_kappa_v, unit.commands.max_kappa_theta),
            )
            for unit in scenario.inverters
        ],
        neighbours=list(dict.fromkeys(pairs)),
    )


class Flows(Report):
    """Active powers in the network, as means over the last cycle."""

    run: str
    step: Step
    p: dict[str, float]
    """What each load or motor takes, and what enters a line or transformer at its `from` end."""


class Ending(Report):
    """What the run came to. It follows the plant's last status, once the result is written."""

    verdict: str
    """`settled`, `oscillating`, `unstable`, `collapsed` or `failed`."""
    reason: str
    trend: str | None = None
    violations: list[str] = []
    """The first five."""
    folder: str
    """The name of the result folder."""
    report: str = ""
    """The report without its scripts, packed with zlib and in Base64."""
