"""The secondary layer's messages. Steps count from 0, times are simulated, and units are SI."""

import json
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, model_validator

from kappagrid.scenarios.schema.base import Model, Name, Seconds
from kappagrid.scenarios.schema.events import BaseCommand, Dispatch, Event, PlantEvent, SyncSetting

Step = Annotated[int, Field(ge=0, le=2**60)]
RoleState = Literal["waiting", "running", "finished", "failed", "lost"]
COMMAND_BYTES = 16_384
REPORT_BYTES = 32_000_000


READABLE_VOLTAGE = 0.5
"""Tables and plots show a bus's frequency only while its voltage is above this, in per unit."""


class Report(BaseModel):
    """A message that kappagrid itself publishes. A reader ignores keys that it does not know."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Telemetry(Report):
    """One inverter at a tick. Currents, powers, `v` and `f` are means over the last cycle."""

    run: str
    """A random id of the run, so that two runs with the same name do not mix."""
    name: str
    """The inverter's name."""
    step: Step
    """The number of the solver's step at which it was sent."""
    t: float
    """The simulated time at which it was sent, in seconds."""
    id: float
    """The active line current, in peak amperes."""
    iq: float
    """The reactive line current, in peak amperes."""
    p: float
    """The active power, in W."""
    q: float
    """The reactive power, in var."""
    v: float
    """The capacitor's voltage, in per unit."""
    f: float
    """The controller's own frequency, in Hz. A blocked inverter reports its last one."""
    kappa_v: float
    """κv, in A/V."""
    kappa_theta: float
    """κθ, in A·s/V."""
    mode: str
    """The name of its present mode."""
    state: Literal["running", "limiting", "blocked", "tripped"]
    """`running`, `limiting`, `blocked` or `tripped`."""
    tripped_by: str | None = None
    """The protection element that has tripped, such as `uv1`, or `law`."""
    frequency_offset: float = 0.0
    """The offset in force, in Hz."""
    voltage_offset: float = 0.0
    """The offset in force, in per unit."""
    available: float | None = None
    """The power that the DC side can deliver now, where it is limited."""
    soc: float | None = None
    """A battery's state of charge, from 0 to 1."""
    command_age: float | None = None
    """How long the last command that was applied had been on its way."""
    discarded: int = 0
    """How many old or repeated commands it has discarded so far."""
    dropped: int = 0
    """How many invalid messages it has dropped so far."""


class PolicyOutput(Report):
    """What an agent's policy did at a tick."""

    sent: dict[str, Any] | None = None
    """The values of its message to its neighbours, if it sent one."""


class AgentReport(Telemetry):
    """Telemetry as an agent publishes it. Policies are shown it without `policy`."""

    policy: PolicyOutput | None = None
    """Only from an agent on the graph. The dispatcher logs the message's fate from it."""


class PeerMessage(Report):
    """What an agent's policy sends to its neighbours. Each passes it through its own link."""

    run: str
    step: Step
    values: dict[str, Any]


class Reading(Report):
    """The positive-sequence voltage over the last cycle."""

    v: float
    """In per unit."""
    angle: float
    """In radians, against a frame that turns at the nominal frequency."""
    f: float
    """The median over the last five cycles, or 0 where the voltage is dead."""


class Breaker(Report):
    closed: bool
    sides: tuple[Reading, Reading] | None = None
    """A source and its bus, or `from` and `to`, with any transformer's ratio taken out."""
    p: float | None = None
    """Over the last cycle: what a source or inverter delivers, what a load takes, or what enters a
    line or transformer at its `from` end."""
    q: float | None = None
    """Likewise, as the sum over the phases."""
    i: float | None = None
    """There, the largest RMS current of a phase, in A."""


class PlantTelemetry(Report):
    run: str
    step: Step
    t: float
    buses: dict[str, Reading]
    breakers: dict[str, Breaker]
    absent: list[str] = []
    """Inverters whose agent is lost."""
    dropped: int = 0


class Status(Report):
    """Retained. `lost` is the last will."""

    state: RoleState
    run: str = ""
    scenario: str = ""
    """The scenario's fingerprint."""
    realtime: bool = False
    detail: str = ""
    dropped: int = 0


class Stamp(Model):
    """What the dispatcher adds to a command. One without it is applied only in real time."""

    run: str
    tick: Step
    """The step of the tick that published it."""
    serial: Step
    """Its number among the tick's commands."""
    sent: Step
    rank: Step
    """Decides between commands with the same `sent`. A duplicate repeats both."""
    due: Step
    """The step at which it takes effect."""


class InverterCommand(BaseCommand):
    stamp: Stamp | None = None


class Tick(Report):
    """The dispatcher's last message of a tick. It says that the tick is complete."""

    run: str
    step: Step
    commands: dict[str, int] = {}
    """How many commands the tick published for each receiver."""
    absent: list[str] = []
    speakers: list[str] = []
    """For the agents: those that sent a message to their neighbours at this tick."""
    log: str = ""
    """For the plant: the tick's lines of `messages.jsonl`."""
    logged: dict[str, float] = {}
    """For the plant: the signals that the central policy logged."""
    cut: list[tuple[str, str]] = []
    """The two ends of each link that is cut by hand."""
    reclosing: dict[str, str] = {}
    """For a breaker that is being reclosed: what is being done."""
    by_hand: list[dict[str, Any]] = []
    """For the plant: other clients' commands that the dispatcher has applied."""


class LinkCommand(Model):
    """In real time: change both directions of the link between the dispatcher and `link`."""

    link: Name | None = None
    """An inverter or `plant`. Left out: all of them."""
    to: Name | None = None
    """A neighbour of `link`, to cut the link between those two agents instead."""
    delay: Annotated[Seconds, Field(le=3600)] | None = None
    cut: bool | None = None
    """While it is true, every message on the link is lost."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.delay is None and self.cut is None:
            raise ValueError("say what changes: delay or cut")
        if self.to and (self.delay is not None or not self.link):
            raise ValueError("`to` goes with `link` and `cut`, and with no `delay`")
        return self


class Reclose(Model):
    """In real time: steer an island into step with the other side of a breaker, and close it."""

    reclose: Name
    cancel: bool = False


class Refusal(Report):
    """A role's answer to another client's command that it does not apply."""

    reason: str


class Command(BaseCommand):
    """A policy's command to one inverter."""

    inverter: Name | None = None
    """The inverter's name. An agent's policy leaves it out, because it commands only its own."""


class Switch(Model):
    """A policy's command to a breaker: `Switch(open="extra")` or `Switch(close="grid")`."""

    open: Name | None = None
    """The part whose breaker is to open."""
    close: Name | None = None
    """The part whose breaker is to close."""
    sync_check: SyncSetting = None
    """With `close`: True, or the limits within which both sides must agree first."""


class Observation(Report):
    """What a policy knows at a tick: the newest telemetry that has arrived from each sender."""

    run: str
    step: Step
    """The number of the solver's step."""
    t: float
    """The simulated time, in seconds."""
    inverters: dict[str, Telemetry]
    """The telemetry of each inverter, by name. One from which nothing has arrived yet is
    missing."""
    plant: PlantTelemetry | None
    """The plant's `buses` and `breakers`, or None until its first message arrives."""


class Decision(Model):
    """An outside program's answer to an observation."""

    run: str
    step: Step
    commands: list[Command | Switch] = []


Message = TypeVar("Message", bound=BaseModel)
_OBJECT = TypeAdapter(dict[str, Any])
_EVENT: TypeAdapter[Dispatch | PlantEvent] = TypeAdapter(Event, config=ConfigDict(defer_build=True))


def encode(message: BaseModel) -> bytes:
    return message.__pydantic_serializer__.to_json(message)


def decode(kind: type[Message], payload: bytes) -> Message:
    """Raises ValueError, and nothing else, for whatever is not such a message."""
    if len(payload) > (
        COMMAND_BYTES if kind in (InverterCommand, LinkCommand, Reclose) else REPORT_BYTES
    ):
        raise ValueError("the message is too large")
    return kind.model_validate_json(payload)


def decode_object(payload: bytes) -> dict[str, Any]:
    """Any JSON object. Raises ValueError like `decode`."""
    return _OBJECT.validate_json(payload)


def decode_dispatcher_command(payload: bytes) -> LinkCommand | Reclose:
    if "reclose" in decode_object(payload[: COMMAND_BYTES + 1]):
        return decode(Reclose, payload)
    return decode(LinkCommand, payload)


def plant_event(keys: dict[str, Any]) -> PlantEvent:
    """An event that lacks only its `at`."""
    if "at" in keys or isinstance(event := _EVENT.validate_python({**keys, "at": 0}), Dispatch):
        raise ValueError("a plant command is an open, close, set or fault event with no `at`")
    return event


def encode_plant_command(event: PlantEvent, stamp: Stamp | None) -> bytes:
    keys = event.model_dump(mode="json", exclude={"at"}, exclude_none=True)
    return json.dumps(keys | ({"stamp": stamp.model_dump()} if stamp else {})).encode()


def decode_plant_command(payload: bytes) -> tuple[PlantEvent, Stamp | None]:
    if len(payload) > COMMAND_BYTES:
        raise ValueError("the message is too large")
    keys = decode_object(payload)
    stamp = keys.pop("stamp", None)
    return plant_event(keys), None if stamp is None else Stamp.model_validate(stamp)
