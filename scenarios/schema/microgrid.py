"""A scenario's keys, and what follows from them directly."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Final, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag, create_model

from kappagrid.plant.components.base import Component, Series
from kappagrid.plant.components.device import Device
from kappagrid.plant.components.entry import Entry
from kappagrid.plant.components.generator import Generator
from kappagrid.plant.components.grid import Grid
from kappagrid.plant.components.line import Line
from kappagrid.plant.components.load import Load
from kappagrid.plant.components.transformer import Transformer

from .. import limits
from ..tables.series import TimeSeries
from .agents import Graph
from .base import (
    ANY_CASE,
    Duration,
    Hertz,
    Model,
    Name,
    Place,
    VoltAmperes,
    Volts,
    between,
    derived,
    unset,
)
from .datasheet import only_read
from .events import Event
from .inverters.inverter import Inverter, Setpoint, Sharing
from .links import Communication
from .network import Bus, Grounding
from .secondary import DISPATCHER, PLANT, Secondary
from .sections import further_sections

NEWEST_FORMAT: Final = 2


class System(Model):
    """The nominal values."""

    voltage: Volts
    """Line-to-line RMS."""
    frequency: Annotated[Hertz, between(10, 1000)]
    """The nominal frequency."""
    base_power: VoltAmperes | None = only_read()
    """The base of the grid's and the lines' impedances that are written in `pu` or `%`."""


_AllOrSome = Annotated[
    Annotated[bool, Tag("<all>")] | Annotated[list[Name], Tag("<some>")],
    Discriminator(lambda value: "<some>" if isinstance(value, list) else "<all>"),
]


_Grids = Annotated[
    Annotated[Grid, Tag("<grid>")] | Annotated[list[Grid], Tag("<several>")],
    Discriminator(lambda value: "<several>" if isinstance(value, list) else "<grid>"),
]


class Record(Model):
    """What goes into `signals.parquet`."""

    every: Duration = derived()
    """The time between rows, a whole number of steps. Beyond an eighth of a cycle, rows are means.
    Default: the nearest to 1 ms, or less where recorded waveforms have harmonics."""
    waveforms: _AllOrSome = False
    """`true`, or the names of the parts whose phase voltages and currents are wanted too."""
    states: _AllOrSome = False
    """`true`, or the names of the inverters whose control law's states are wanted too."""
    flows: _AllOrSome = unset()
    """`true`, `false`, or the names of the parts whose power, current and breaker are wanted.
    Default: `true` for up to 200 lines, transformers and loads."""


def _bus_from_name(value: object) -> object:
    return value if isinstance(value, dict | Bus) else {"name": value}


def _known_format(value: object) -> int:
    if str(value).strip() not in ("1", "1.0", "2", "2.0"):
        raise ValueError(
            "this release reads formats 1 and 2; upgrade kappagrid, or write `format: 2`"
        )
    return int(float(str(value)))


class _FirstKeys(Model):
    """The first keys, to the end of the fixed sections of components. Sources come first."""

    format: Annotated[Literal[1, 2], BeforeValidator(_known_format)] = NEWEST_FORMAT
    """Both have the same keys. Format 2 has defaults for real microgrids, and 1 the paper's.
    Left out, it is the newest."""
    name: Name = "scenario"
    """The run's name, in results and MQTT topics. Default: the file's name."""
    description: str = ""
    """Free text, for your own notes."""
    duration: Duration
    """The simulated time."""
    step: Annotated[Duration, between(1e-8, 1)] = derived()
    """The solver's step. Default: `sample_period`, or 20 us; shorter where a bridge switches."""
    sample_period: Annotated[Duration, between(1e-8, 1)] = derived()
    """The controllers' period, a whole number of steps. Default: `step`."""
    seed: int = 0
    """Seeds the communication model and the sensors' noise."""
    start: Annotated[Literal["steady", "black"], ANY_CASE] = "steady"
    """Start in steady state, or with every voltage and current at zero."""
    system: System
    record: Record = Field(default_factory=Record)
    buses: list[
        Annotated[Bus, BeforeValidator(_bus_from_name, json_schema_input_type=Bus | Name)]
    ] = Field(min_length=1, max_length=limits.BUSES)
    grid: _Grids | None = None
    """One, or a list with a name for each. Leave it out for an island."""
    generators: list[Generator] = []
    lines: list[Line] = []
    transformers: list[Transformer] = []
    loads: list[Load] = []


_FIXED: dict[str, type[Entry]] = {
    "grid": Grid,
    "generators": Generator,
    "lines": Line,
    "transformers": Transformer,
    "loads": Load,
}
_LATER_KEYS = ("inverters", "sharing", "secondary", "communication", "events")
SECTIONS = further_sections(_FIXED.values(), taken={*_FirstKeys.model_fields, *_LATER_KEYS})
KINDS = _FIXED | SECTIONS
"""Every kind of component and of device, by its key in a scenario."""

if TYPE_CHECKING:
    _Network = _FirstKeys
else:
    _lists = {key: (list[kind], []) for key, kind in SECTIONS.items()}
    _Network = create_model("_Network", __base__=_FirstKeys, **_lists)


class Microgrid(_Network):
    """All keys of a `Scenario`, and the queries that its checks use."""

    inverters: list[Inverter] = Field(default=[], max_length=limits.INVERTERS)
    sharing: list[Sharing] = Field(default=[], exclude=True)
    secondary: Secondary = Field(default_factory=Secondary)
    communication: Communication = Communication()
    events: list[Event] = []

    @staticmethod
    def sections() -> tuple[str, ...]:
        """The keys that hold components or devices."""
        return tuple(KINDS)

    def entries(self) -> list[tuple[Place, Entry]]:
        """Every component and device, with where it stands."""
        found: list[tuple[Place, Entry]] = []
        for section in self.sections():
            if isinstance(listed := getattr(self, section), Entry):
                found.append(((section,), listed))
            else:
                found += [((section, n), entry) for n, entry in enumerate(listed or ())]
        return found

    def places(self) -> list[tuple[Place, Component]]:
        """The same for the components alone."""
        return [(place, entry) for place, entry in self.entries() if isinstance(entry, Component)]

    @property
    def devices(self) -> list[Device]:
        """Those that are no components."""
        entries = (entry for _, entry in self.entries() if not isinstance(entry, Component))
        return [entry for entry in entries if isinstance(entry, Device)]

    @cached_property
    def components(self) -> list[Component]:
        """All of the network but its buses and inverters. The sources come first."""
        return [component for _, component in self.places()]

    @cached_property
    def _conductors(self) -> dict[str, str]:
        brought = {bus.name: "n" * (bus.grounding is not None) for bus in self.buses}
        for component in self.components:
            for bus, letters in component.brings().items():
                brought[bus] += letters
        # A bus that nothing else gives a phase has those of its inverters.
        fed = dict.fromkeys(brought, "")
        for unit in self.inverters:
            fed[unit.bus] += unit.phases
        return {
            bus: "".join(sorted({*letters, *("" if letters.strip("n") else fed[bus] or "abc")}))
            for bus, letters in brought.items()
        }

    def conductors(self, bus: str) -> str:
        """Those that a bus has, in the order a, b, c, n."""
        return self._conductors[bus]

    @cached_property
    def groundings(self) -> dict[str, Grounding]:
        """For each bus whose neutral conductor is grounded, the impedance."""
        solid = {bus for component in self.components for bus in component.grounds()}
        return {
            bus.name: bus.grounding or Grounding()
            for bus in self.buses
            if "n" in self.conductors(bus.name)
            and (bus.name in solid if bus.grounding is None else bus.grounding)
        }

    @cached_property
    def _named(self) -> dict[str, Any]:
        parts: list[Bus | Inverter | Entry] = [*self.buses, *self.inverters, *self.components]
        return {part.name: part for part in (*parts, *self.devices)}

    def part(self, name: str) -> Bus | Inverter | Entry:
        """Whatever has that name."""
        return self._named[name]

    def inverter(self, name: str) -> Inverter:
        """The inverter of that name."""
        if not isinstance(unit := self._named[name], Inverter):
            raise KeyError(name)
        return unit

    def voltage(self, bus: str) -> float:
        """A bus's nominal line-to-line RMS voltage."""
        return float(self._named[bus].voltage)

    def base_impedance(self, bus: str) -> float | None:
        """On `system.base_power`, if there is one."""
        return self.system.base_power and self.voltage(bus) ** 2 / self.system.base_power

    @property
    def inverter_rating(self) -> float:
        """The rating of all inverters together."""
        return sum(unit.rating for unit in self.inverters)

    def peak_voltage(self, bus: str) -> float:
        """v0: a bus's nominal peak phase voltage."""
        return self.voltage(bus) * math.sqrt(2 / 3)

    def unit_voltage(self, unit: Inverter) -> float:
        """The line-to-line RMS voltage of an inverter, or of three such single-phase ones."""
        return self.voltage(unit.bus) * (math.sqrt(3) if len(unit.phases) == 2 else 1)

    def unit_peak_voltage(self, unit: Inverter) -> float:
        """An inverter's v0: the nominal peak voltage of its capacitor."""
        return self.unit_voltage(unit) * math.sqrt(2 / 3)

    def rated_current(self, unit: Inverter) -> float:
        """An inverter's rated current, peak."""
        return unit.three_phase_rating / (1.5 * self.unit_peak_voltage(unit))

    def share_of_rating(self, unit: Inverter, setpoint: Setpoint) -> float:
        """The largest of a set-point's values, as a share of the unit's rating."""
        current = max(abs(setpoint.id or 0), abs(setpoint.iq or 0)) / self.rated_current(unit)
        return max(current, max(abs(setpoint.p or 0), abs(setpoint.q or 0)) / unit.rating)

    def tables(self) -> list[tuple[str, TimeSeries]]:
        """Every profile, trace and price over time, with its key as `--set` names it."""
        owners: list[tuple[str, Model | None]] = [
            (f"{place[0]}.{part.name}" if place[1:] else str(place[0]), part)
            for place, part in self.entries()
        ]
        for unit in self.inverters:
            owners += [(f"inverters.{unit.name}", unit), (f"inverters.{unit.name}.pv", unit.pv)]
        owners += [(".".join(map(str, at)), rule) for at, rule in self.communication.rules()]
        return [
            (f"{above}.{key}", value)
            for above, owner in owners
            for key, value in (vars(owner) if owner else {}).items()
            if type(value) is TimeSeries
        ]

    def records_states(self, name: str) -> bool:
        return self.record.states is True or name in (self.record.states or ())

    def records_flows(self, name: str) -> bool:
        return self.record.flows is True or name in (self.record.flows or ())

    @property
    def rows_are_means(self) -> bool:
        """Samples that far apart would alias the ripple of unbalance."""
        return 8 * self.record.every * self.system.frequency > 1 + 1e-9

    @property
    def omega_0(self) -> float:
        """The nominal angular frequency."""
        return 2 * math.pi * self.system.frequency

    @property
    def grids(self) -> list[Grid]:
        return [self.grid] if isinstance(self.grid, Grid) else self.grid or []

    @property
    def sources(self) -> list[Grid | Generator]:
        """The grids and the generators."""
        return [*self.grids, *self.generators]

    @property
    def series_elements(self) -> list[Series]:
        """The lines, the transformers, and all else between two buses."""
        return [component for component in self.components if isinstance(component, Series)]

    @property
    def two_sided(self) -> list[str]:
        """The names of the breakers that have a voltage of their own on each side."""
        return [source.name for source in self.sources] + [
            element.name for element in self.series_elements
        ]

    @cached_property
    def graph(self) -> Graph:
        """For each inverter that runs the agents' policy: those that it hears, with weights."""
        agents = self.secondary.distributed
        able = [unit.name for unit in self.inverters if unit.law.follows_offsets]
        return agents.build_graph([unit.name for unit in self.inverters], able) if agents else {}

    @property
    def link_ends(self) -> list[tuple[str, str]]:
        """The sender and the receiver of every link that can carry a message."""
        ends = [*(unit.name for unit in self.inverters), PLANT]
        return [
            *((name, DISPATCHER) for name in ends),
            *((DISPATCHER, name) for name in ends),
            *((sender, name) for name, heard in self.graph.items() for sender in heard),
        ]

    def steps(self, t: float) -> int:
        """The first step at or after `t`. Rounding noise, as in 0.07/20e-6, does not count."""
        count = min(t / self.step, 10.0 * limits.STEPS)
        return math.ceil(count - 1e-6 - 1e-15 * count)

    @cached_property
    def substeps(self) -> int:
        """The solver's steps in one sample of the controllers."""
        return round(self.sample_period / self.step)

    def sampled_step(self, t: float) -> int:
        """The first step at or after `t` at which the controllers take a sample."""
        return -(-self.steps(t) // self.substeps) * self.substeps

    def time(self, step: int) -> float:
        """The time of a step, rounded to the decimal number that it stands for."""
        return round(step * self.step, 12)
