"""What can happen during a run: commands to inverters, and switching in the plant."""

import math
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Tag, model_validator

from kappagrid.plant.components.entry import Entry

from .base import (
    POSITIVE,
    Angle,
    Duration,
    Hertz,
    KappaTheta,
    KappaV,
    Model,
    Name,
    Ohms,
    PerPhase,
    PerUnit,
    Seconds,
    SignedHertz,
    SignedPerUnit,
    SourceVoltage,
    Wrong,
    between,
    section_or_none,
)
from .inverters.inverter import Inverter, Mode, Setpoint
from .network import Conductors, Harmonics

MAX_FREQUENCY_OFFSET = 10.0
MAX_VOLTAGE_OFFSET = 1.0


def _offset_within(most: float, unit: str) -> AfterValidator:
    def check(offset: float) -> float:
        if abs(offset) > most:
            raise Wrong(
                f"must be from {-most:g} to {most:g} {unit}, not {{}}; a policy that gets "
                "this far is unstable or has wound up, so lower its gain or clip its offset",
                offset,
            )
        return offset

    return AfterValidator(check)


class BaseCommand(Model):
    """What an inverter is told to do. What is left out stays as it is."""

    mode: Mode | None = None
    """The mode to change to."""
    kappa_v: KappaV | None = None
    """Overrides the mode's κv."""
    kappa_theta: KappaTheta | None = None
    """Overrides the mode's κθ."""
    setpoint: Setpoint | None = None
    """The new set-point."""
    frequency_offset: Annotated[SignedHertz, _offset_within(MAX_FREQUENCY_OFFSET, "Hz")] | None = (
        None
    )
    """Ω/2π: how far the secondary layer raises the frequency droop line."""
    voltage_offset: Annotated[SignedPerUnit, _offset_within(MAX_VOLTAGE_OFFSET, "pu")] | None = None
    """How far the secondary layer raises the voltage droop line."""
    ramp: Annotated[Seconds, between(0, 1e6)] = 0.0
    """The time over which κ and the set-point move, from where they then are."""

    @property
    def moves_kappa(self) -> bool:
        return (self.mode, self.kappa_v, self.kappa_theta) != (None, None, None)

    def content(self) -> dict[str, object]:
        """The command's own keys that say something, without those of a subclass."""
        return self.model_dump(include=set(BaseCommand.model_fields), exclude_defaults=True)


class Timed(Model):
    """Anything in the list of events."""

    at: Seconds


class Dispatch(BaseCommand, Timed):
    """A command from the dispatcher. It takes effect one link delay after `at`."""

    dispatch: Name
    """The inverter."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not self.content().keys() - {"ramp"}:
            raise ValueError("say what changes: mode, kappa_v, kappa_theta, setpoint or an offset")
        return self


class Open(Timed):
    """Open a breaker. Each pole opens at its next current zero, or is forced after a cycle."""

    open: Name
    """Any part but a bus."""
    instant: bool = False
    """Open all poles at once."""


class SyncCheck(Model):
    """The largest differences across a breaker at which it may close."""

    voltage: Annotated[PerUnit, POSITIVE] = 0.1
    frequency: Hertz = 0.3
    angle: Annotated[Angle, POSITIVE] = math.radians(20)
    min_voltage: Annotated[PerUnit, between(0.1, 2)] | None = None
    """Both sides must have this voltage. Left out, the breaker may also close onto a dead side."""


SyncSetting = Annotated[
    SyncCheck | None,
    BeforeValidator(section_or_none, json_schema_input_type=SyncCheck | bool | None),
]


class Close(Timed):
    """Close a breaker. An inverter then synchronises by itself."""

    close: Name
    """Any part but a bus."""
    sync_check: SyncSetting = None
    """`true`, or limits: wait until both sides are in step, or one is dead. A grid that dies
    during the wait does not count as such a side."""


def _is_settable(key: str, kind: type[Entry]) -> bool:
    return key in kind.settable or any(_is_settable(key, sub) for sub in kind.__subclasses__())


class SetSource(Timed):
    """Change a source, a transformer's tap or a motor's load. A source's phase stays continuous."""

    set: Name
    """The part to change."""
    voltage: PerPhase[SourceVoltage] | None = None
    """A source's new voltage. With a `regulator`, this moves the regulator's reference."""
    frequency: Annotated[Hertz, between(1, 2000)] | None = None
    """A source's new frequency. With `inertia`, this moves the governor's reference."""
    ramp: Annotated[Seconds, between(0, 1e6)] = 0.0
    """The time over which voltage and frequency move."""
    phase_jump: Angle | None = None
    """A jump in a source's angle. A positive one moves it ahead."""
    harmonics: Harmonics | None = None
    """A grid's new harmonics, in place of all earlier ones."""
    to: dict[str, Any] | None = None
    """For any other part, its new values: `{tap: 4}` or `{load_torque: 1.2}`."""

    @model_validator(mode="before")
    @classmethod
    def _values_stand_under_to(cls, keys: Any) -> Any:
        for key in keys if isinstance(keys, dict) else ():
            if key not in cls.model_fields and _is_settable(key, Entry):
                raise ValueError(f"write `to: {{{key}: {keys[key]}}}`")
        return keys

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        of_source = (self.voltage, self.frequency, self.phase_jump, self.harmonics) != (None,) * 4
        if not (of_source or self.to):
            raise ValueError(
                "say what changes: a source's voltage, frequency, phase_jump or harmonics, "
                "or for another part `to: {KEY: VALUE}`"
            )
        if self.to and (of_source or self.ramp):
            raise ValueError("`to` acts at once, and goes with no other key; remove the others")
        return self


class Fault(Timed):
    """A short circuit at a bus. It clears like a breaker, at current zeros."""

    fault: Name
    """The bus."""
    phases: Annotated[Conductors, AfterValidator(lambda letters: "".join(sorted(letters)))] = "abc"
    """It may include the neutral, `n`."""
    ground: bool = True
    """From each phase to ground, or else between each pair of the phases."""
    resistance: Ohms = 1e-3
    """The resistance of each path of the fault."""
    duration: Duration | None = None
    """Left out, the fault stays."""

    @model_validator(mode="after")
    def _has_a_path(self) -> Self:
        if not self.ground and len(self.phases) < 2:
            raise ValueError("a fault that does not reach ground needs two or three phases")
        return self


ACTIONS = ("dispatch", "open", "close", "set", "fault")


def action_of(event: object) -> str | None:
    """The key that says what kind of event this is."""
    keys = event if isinstance(event, dict) else getattr(event, "__dict__", {})
    found = [action for action in ACTIONS if action in keys]
    return found[0] if len(found) == 1 else None


PlantEvent = Open | Close | SetSource | Fault
Event = Annotated[
    Annotated[Dispatch, Tag("<dispatch>")]
    | Annotated[Open, Tag("<open>")]
    | Annotated[Close, Tag("<close>")]
    | Annotated[SetSource, Tag("<set>")]
    | Annotated[Fault, Tag("<fault>")],
    Discriminator(
        lambda event: f"<{action_of(event)}>",
        custom_error_type="event_kind",
        custom_error_message="an event has exactly one of the keys " + ", ".join(ACTIONS),
    ),
]


def describe(event: Dispatch | PlantEvent) -> str:
    """A few words for a plot or a table."""
    action = str(action_of(event))
    subject = getattr(event, action)
    if isinstance(event, Dispatch):
        return f"{subject} → {event.mode or ('κ' if event.moves_kappa else 'set-point')}"
    if isinstance(event, SetSource):
        changed = event.model_dump(exclude={"at", "set", "ramp"}, exclude_none=True)
        return f"{subject} {', '.join(event.to or changed).replace('_', ' ')}"
    return f"{action} {subject}"


def asked_kappa(unit: Inverter, command: BaseCommand | Inverter) -> tuple[float | None, ...]:
    """κv and κθ: the command's own numbers, or else its mode's. None where it gives neither."""
    of_mode = unit.kappa(command.mode) if command.mode else (None, None)
    asked = command.kappa_v, command.kappa_theta
    return tuple(default if k is None else k for k, default in zip(asked, of_mode, strict=True))


def end_of(event: Dispatch | PlantEvent) -> float:
    """When its ramp or its fault is over."""
    return event.at + (getattr(event, "ramp", None) or getattr(event, "duration", None) or 0.0)
