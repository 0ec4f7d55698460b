"""The scoreboard as arrays of records. Its size does not depend on the length of the run.

Times here are the numbers of the meters' points.
"""

from typing import Annotated

from kappagrid.compiler.jit import Arrays, Floats, Index, KernelRecord, Records

SETTLED_HZ, SETTLED_PU, SETTLED_POWER = 0.01, 0.005, 0.01
"""How far a signal that has settled may move. The last is a share of an inverter's rating."""


class Tally(KernelRecord):
    interval: float  # s from one point to the next
    nominal: float  # Hz
    ripples: bool  # unbalance, harmonics or noise keep the signals from resting
    smoothing: float  # the gain of the tracks' low-pass
    spike_until: float  # the voltages of an earlier point are those of a switching's spike
    has_skipped: bool  # the last point's were
    span: int  # the points in one of the means that violations are judged on
    # Since the last event.
    nadir: float
    zenith: float
    voltage_min: float
    voltage_max: float
    unsettled: int  # the signals cannot have settled before this point, wherever they end
    # Since the start.
    iae_f: float
    itae_f: float
    iae_v: float
    unserved: float  # J
    # Of `Scoreboard.history`.
    slots: int
    slot_size: int
    in_slot: int


class BusScore(KernelRecord):
    live: bool  # closed breakers join it to a source, or to a bridge that runs
    voltage_from: int  # the first points at which its readings count, or NEVER
    frequency_from: int
    voltage: float
    level: float  # the same, or under ripple its mean over three cycles
    frequency: float  # NaN where it does not count
    voltage_sum: float
    change: float  # the largest of its frequency over 100 ms, since the last event


class RotorScore(KernelRecord):
    """A source. Machines with windings on an island with no grid have a centre of inertia."""

    weight: float
    leader: Index  # the source whose record holds that centre
    pending: float
    change: float


class Visit(KernelRecord):
    """The newest value of a signal within one narrow range of values."""

    value: float
    until: int  # the point after it, or 0 if there was none


class Want(KernelRecord):
    """What a load would draw."""

    flow: Index
    demand: int  # whose profile multiplies it, or -1
    watts: float  # 0 until it is first connected


class Spell(KernelRecord):
    """How long the means of a quantity have been outside a range."""

    low: float
    high: float
    total: float
    points: int
    value: float  # the last mean, or NaN where nothing counted
    length: int  # in means
    longest: int
    until: int  # the end of the longest, and its last value
    worst: float


class Track(KernelRecord):
    """A signal that the verdict looks at."""

    place: Index  # its bus or its inverter
    calm: float
    value: float
    # Of the slot that is being filled.
    low: float
    high: float
    total: float
    # Its present train of evenly spaced swings, each larger than `calm`.
    direction: float
    extreme: float
    turns: int
    first_turn: int
    last_turn: int
    size: float  # of the last swing
    turned_at: float  # the value at which that ended
    explained: int  # `Clock.explained_turns` at the last turn
    credit: int  # the turns to come that the profiles would explain
    unexplained: float  # those that they did not, less a share for each that they did


class Scoreboard(Arrays):
    tally: Records[Tally]
    buses: Records[BusScore]
    rotors: Records[RotorScore]
    frequencies: Annotated[Floats, 2]
    """A ring of the last 100 ms: those of the buses, and then the sources'."""
    voltages: Annotated[Floats, 2]
    """A ring of the last three cycles."""
    visits: Annotated[Records[Visit], 2]
    """A row for each bus's voltage, and then for each bus's frequency."""
    wants: Records[Want]
    bus_spells: Annotated[Records[Spell], 2]
    """For each bus: being dead, its voltage and its frequency."""
    loadings: Records[Spell]
    """For each inverter and source. `ratings` has theirs."""
    ratings: Floats
    tracks: Records[Track]
    """The voltages of the buses with an inverter or a source, their frequencies, and then each
    inverter's power."""
    history: Annotated[Floats, 2]
    """Slots of time since the last event. Each has every track's lowest, highest and mean value."""
