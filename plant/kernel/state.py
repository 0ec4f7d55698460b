"""The plant as arrays of records.

Node 3·b + p is phase p of bus b, whether or not the bus has that phase. Neutrals and the nodes
inside components follow, and the last node is ground.
"""

from typing import Annotated

from kappagrid.compiler.batches import Batch
from kappagrid.compiler.cycle import POINTS, Sampler
from kappagrid.compiler.jit import (
    Arrays,
    Byte,
    Bytes,
    Complexes,
    Floats,
    Index,
    Indices,
    Integers,
    KernelRecord,
    LongIndex,
    Records,
)
from kappagrid.compiler.vectors import Ramp
from kappagrid.marks import GIVEN, PLACE, Variable, current, voltage

MEDIAN_POINTS = 5 * POINTS + 1
"""A bus's frequency is the median of its estimates over five cycles."""
PAST_POINTS, FLOW_POINTS = POINTS // 2, POINTS + 2
"""The lengths of the rings `Circuit.past` and `Circuit.flow_points`."""
CHANNELS = 6
"""The values that each flow has in a point."""
NOT_RECORDED = 0
NO_CURRENT = 1e-9
AT_REST, OPENING, DUE = range(3)
UNDERVOLTAGE, OVERVOLTAGE = 1, 2
BUS_VOLTAGE = voltage("The voltage of the bus")
FLUX = Variable("The flux in a transformer's core")
_SENSED = Variable(
    "The sensors' low-pass filters", "stationary", name="sensors", when=("running", "gain")
)
_DC_VOLTAGE = Variable("The voltage of the DC link", name="v_dc", when=("curtailed",))


class Clock(KernelRecord):
    step: int
    sample: int  # the controllers' newest sample
    substep: int  # steps since that sample
    substeps: int  # steps in a sample
    h: float
    omega_0: float
    turn: complex  # exp(j·ω0·h)
    half_turn: complex
    trap: float  # 1 in a trapezoidal step, and 0 in half a step of backward Euler
    span: float  # the length of that step or half step
    span_turn: complex  # exp(j·ω0·span)
    damped_steps: int  # how many more steps use backward Euler
    opening: bool  # some pole waits for its current zero
    attention: bool  # the kernel has stopped for a change that needs a new matrix
    alarm: bool  # some device has raised its alarm
    rehearses: bool  # the steps are no part of the run, so no device acts
    distorted: bool  # unbalance or harmonics put a ripple on power
    unbalanced: bool
    rows_are_means: bool
    whole_samples: int  # how many more samples get the values that only Python changes
    sampler: Sampler
    row_stride: int
    row_due: int
    open_draft_step: int  # of the oldest draft that still lacks the agents' replies
    kappa_step: int  # of the point for which the agents' κθ has yet to be noted
    drafts_opened: int
    drafts_closed: int
    rows_done: int
    explained_turns: int  # how often the profiles so far may have turned a signal round


class BranchState(KernelRecord):
    """A series R, L, C and source. The voltage across it is emf + k_a·v[a] + … + k_d·v[d]. Only
    transformers need the third and the fourth node.
    """

    a: Index
    b: Index
    c: Index
    d: Index
    closed: bool
    present: bool
    pole: Byte  # AT_REST, OPENING or DUE
    k_a: float
    k_b: float
    k_c: float
    g: float  # 1/(r + z_l + z_c), or 0 while open
    z_l: float  # 2L/h
    z_c: float  # h/2C
    emf: Annotated[float, voltage("A generator's inner voltage", "closed", "machine")]
    history: float
    i: Annotated[
        float,
        current("The current in the part, or in the grounding of a bus", "closed", "remembers"),
    ]
    v_l: Annotated[float, voltage("The voltage across the part's inductance", "closed", "z_l")]
    v_c: Annotated[float, voltage("The voltage of the part's capacitance", "closed", "z_c")]
    r: float
    weight: float  # how many times it is stamped; see DemandState
    last_i: float  # kept only while it is opening
    k_d: float


class Span(KernelRecord):
    """Branches in a row that are stepped one by one: all but the coupled and the absent ones."""

    first: Index
    stop: Index


class Bundle(KernelRecord):
    """Branches in a row with mutual resistance and inductance. They have no capacitor."""

    first: Index
    count: Index
    g: Annotated[Floats, 4, 4]  # the inverse of r + z_l among the closed ones
    z_l: Annotated[Floats, 4, 4]
    scratch: Annotated[Floats, 4]
    r: Annotated[Floats, 4, 4]


class CoreState(KernelRecord):
    """A magnetising coil, and one that conducts beside it while its current is beyond `knee`."""

    linear: Index
    saturated: Index
    knee: float


class Gauge(KernelRecord):
    """The three voltages of a bus, or the three currents of a part, that some device reads."""

    flow: int  # -1 for a bus
    bus: Index
    at_step: Annotated[Floats, 3]  # kept only for `Circuit.step_gauges`
    at_point: Annotated[Floats, 3]
    phasors: Annotated[Complexes, 3]  # RMS over the last cycle, in the nominal frame
    pending: Annotated[Floats, 3]
    points: Annotated[Floats, POINTS, 3]


class EnergyMeter(KernelRecord):
    """The energy meter of a source or an inverter."""

    power: float  # W at the last point
    spending: float  # that power times its price
    unsorted: float  # J since the last half cycle ended
    delivered: float  # J
    absorbed: float
    cost: float
    price: Ramp  # of a joule


class DcSide(KernelRecord):
    """A source with limits on its power, and the capacitor between it and the bridge."""

    energy: Annotated[float, _DC_VOLTAGE]  # J in the capacitor
    nominal: float  # J at the nominal voltage
    lowest: float  # J at the two limits
    highest: float
    # J below which it blocks now: `lowest`, or less while it recharges from the bus.
    floor: Annotated[float, GIVEN]
    fault: Annotated[int, GIVEN]  # 0, UNDERVOLTAGE or OVERVOLTAGE
    waited: Annotated[float, GIVEN]  # s for which it has been blocked on a live bus
    p_max: Annotated[float, GIVEN]  # W that the source can deliver
    p_min: Annotated[float, GIVEN]
    available: Ramp  # W
    capacity: float  # J, or 0 for PV
    soc: Annotated[float, GIVEN]
    min_soc: float
    max_soc: float
    efficiency: float


class SensorFilters(KernelRecord):
    """A low-pass on each measurement, by the trapezoidal rule."""

    gain: float  # 0 for ideal sensors
    calibration: complex  # undoes the low-pass at the nominal frequency
    i_l: Annotated[complex, _SENSED]
    v_c: Annotated[complex, _SENSED]
    i_g: Annotated[complex, _SENSED]


class SensorErrors(KernelRecord):
    """What is added to each sample after the low-pass, in volts and amperes."""

    seed: LongIndex
    v_noise: float  # the RMS of each axis of the space vector
    i_noise: float
    v_offset: complex
    i_offset: complex


class Legs(KernelRecord):
    """A step with dead time, with a value for each leg."""

    duty: Annotated[Floats, 3]
    current: Annotated[Floats, 3]
    behind: Annotated[Floats, 3]  # the voltage at the far end of its coil
    gate: Annotated[Floats, 3]  # 1 or -1 for the switch that is on, and 0 for none
    voltage: Annotated[Floats, 3]
    mean: Annotated[Floats, 3]


class Modulator(KernelRecord):
    per_step: float  # periods of the carrier, or 0 for an averaged bridge
    dead: float  # the dead time, in periods
    begin: float  # where in the period this step begins
    rail: float  # V from the DC link's midpoint
    axes: Annotated[Records[Legs], 2]  # only a single-phase unit has the second


class ZeroAxis(KernelRecord):
    """The zero sequence of a four-wire unit. The names are those of Bridge."""

    applied: float
    i_l: Annotated[float, current("", "four_wire")]
    v_c: Annotated[float, voltage("", "four_wire")]
    i_g: Annotated[float, current("", "four_wire")]
    v_line: Annotated[float, voltage("", "four_wire")]
    z_filter: float
    r_filter: float
    g_filter: float
    z_thevenin: float
    history: float
    v_thevenin: float
    drive: float
    power: float  # W that the bridge gave to it in the last step
    g: Annotated[Floats, 3, 3]  # the conductances that the three phases see


class SecondAxis(KernelRecord):
    """A single-phase unit's emulated axis; see `converter/single_phase.py`."""

    resistance: float
    wave: complex
    offset: float
    slip: float  # rad/s from ω0 at which `wave` turns
    asked: float  # the agent's newest frequency, likewise


class Bridge(KernelRecord):
    """An inverter's bridge, filter and line, in the stationary frame."""

    node: Annotated[Index, PLACE]
    running: bool
    wanted: bool  # what `running` is about to become
    connected: bool
    wires: Byte  # 2, 3 or 4
    has_dc: bool
    near_limit: bool
    watched: bool  # the kernel stops when `halted_by` changes
    inexact: bool  # its samples now carry `errors`
    attended_from: Annotated[int, GIVEN]  # the first sample that its present agent answers
    halted_by: int  # the newest reply's `running` where that is negative, or else 0
    half_dc: float  # half the nominal DC voltage
    reach: Annotated[float, _DC_VOLTAGE]  # the DC voltage over its nominal value
    peak_limit: float  # A
    e: complex  # the bridge voltage that the modulator gives
    applied: complex  # what is left of it after the peak limit
    i_l: Annotated[
        complex, current("The current in the filter's coil, which is that of the bridge", "running")
    ]
    v_c: Annotated[complex, voltage("The voltage across the filter's capacitor and its resistor")]
    i_g: Annotated[complex, current("The current in the inverter's own line")]
    v_line: Annotated[complex, voltage("The voltage across the coil of that line")]
    l_filter: float
    z_filter: float
    r_filter: float
    g_filter: float  # 0 while blocked
    decay: float  # of the bridge current in a step, while blocked
    decay_into_line: float
    y_c: float  # of the capacitor and its resistor: 1/(h/2C + R)
    resistive_c: float  # R·y_c
    z_thevenin: float
    z_line: float  # of the line's inductance and its core loss: 1/(h/2L + G)
    resistive_line: float  # G·z_line
    g_aa: float  # the conductance that the bus sees: isotropic unless a pole is open
    g_ab: float
    g_bb: float
    history: complex
    v_thevenin: complex
    drive: complex
    peak_squared: float
    sensors: SensorFilters
    column: Annotated[Index, PLACE]
    waveforms: Annotated[Index, PLACE]
    per_unit: float
    r_line: float
    r_blocked: float
    share: float  # of the vectors' power that is real: 1, or a third with one phase
    live: Annotated[Index, PLACE]  # a single-phase unit's first conductor
    neutral: Annotated[Index, PLACE]  # and its second, or the neutral of a four-wire unit
    closed: Annotated[Bytes, 3]
    pole: Annotated[Integers, 3]
    last_i: Annotated[Floats, 3]
    dc: DcSide
    errors: SensorErrors
    energy: EnergyMeter
    modulator: Modulator
    zero: ZeroAxis
    second: SecondAxis


class SourceState(KernelRecord):
    branch: Index  # the first of three
    node: Index
    column: Index  # of its frequency
    machine: Annotated[bool, GIVEN]  # a `Drive` gives its speed
    regulated: bool
    rotor: Annotated[complex, Variable("The angle of a generator's rotor", "angle", name="theta")]
    v_a: Ramp  # peak volts
    v_b: Ramp
    v_c: Ramp
    reference: Ramp  # rad/s from ω0
    # In rad/s from ω0.
    speed: Annotated[float, Variable("The speed of a generator's rotor")]
    voltage: Ramp  # the regulator's reference, in per unit
    induced: complex  # with a regulator: its voltage over its amplitudes, in the rotor's frame
    per_unit: float
    energy: EnergyMeter


class Harmonic(KernelRecord):
    source: Index
    order: int
    amplitude: float


class DemandState(KernelRecord):
    """A load whose current is `multiplier` times that of its nominal branches."""

    branch: Index
    count: Index  # 1 or 3
    node: Index
    profile: Ramp
    factor: float  # on the profile, from its `Regulation`
    most_factor: float
    multiplier: float
    per_watt: float  # 0 for a purely reactive load, whose level is its voltage squared
    per_square: float  # 1/Σu² at nominal voltage
    predicted: Annotated[Floats, 3]  # the current of each nominal branch's conductance
    wave: complex  # of a single branch: its voltage, and as imaginary part that a quarter cycle ago
    # What the nominal branches draw, and their voltage squared, as real and imaginary part.
    present: complex
    pending: complex
    mean: complex  # over the last half cycle
    points: Annotated[Complexes, POINTS // 2]


class Meter(KernelRecord):
    per_unit: float
    column: Index
    waveforms: Index
    conductors: Byte  # a bit for each of a, b, c and n that its bus has
    neutral: Index
    # A bus with fewer than three phases is read between two nodes.
    plus: Index
    minus: Index
    gain: complex  # 0 with three phases
    phasor: complex  # positive sequence over the last cycle, pu, in the nominal frame
    turning: float  # Hz at which it turned over the last half cycle, or 0 where it is dead
    frequency: float  # the median of `estimates`, or 0 where it is dead
    pending: complex
    pending_common: float
    of_past: float  # with these weights, two values of a voltage give that a quarter cycle ago
    of_present: float
    live_share: float  # of the row that is being averaged
    samples: Annotated[Complexes, POINTS]
    commons: Annotated[Floats, POINTS]  # the zero sequence
    phasors: Annotated[Complexes, POINTS // 2]
    oldest: int
    estimates: Annotated[Floats, MEDIAN_POINTS]  # a ring of the last values of `turning`
    in_order: Annotated[Floats, MEDIAN_POINTS]  # the same values, sorted


class Probe(KernelRecord):
    """One term of a current that is recorded or metered."""

    branch: Index
    column: Index
    demand: int
    weight: float


class Flow(KernelRecord):
    """The meter of a part with a breaker, at its first bus."""

    bus: Index
    node: Index  # the first of its three voltages in `Circuit.past`
    terms: Annotated[Indices, 5]  # where those of the conductors a, b, c and n begin, and the end
    columns: Annotated[Indices, 4]
    on: bool  # its breaker is closed, and has not been told to open
    # Means over the last cycle, as of the last `read_means`.
    p: float
    q: float
    i: float
    # Only an inverter has the rest.
    v: float
    kappa_theta: float  # at the last point
    row_peak: float  # squares of bridge currents that `Bridge.peak_squared` has let go of
    peak: float


class Elimination(KernelRecord):
    target: Index
    source: Index
    factor: float


class PlantCode(KernelRecord):
    """The addresses of a small network's solve and of kernels.

    One that no part of this plant needs is 0, and is not compiled.
    """

    solve: int
    advance: int
    read: int
    close_rows: int
    follow_diodes: int
    add_errors: int
    gauge_step: int
    gauge_point: int
    score: int
    scoreboard: int  # the arrays that `score` works on


class Circuit(Arrays):
    clock: Records[Clock]
    voltages: Annotated[Floats, BUS_VOLTAGE]
    injected: Floats
    """The currents into the nodes. They are zero between steps."""
    branches: Records[BranchState]
    spans: Records[Span]
    bundles: Records[Bundle]
    cores: Records[CoreState]
    devices: Records[Batch]
    memory: Annotated[Floats, Variable()]
    """The devices' lanes."""
    gauges: Records[Gauge]
    step_gauges: Indices
    bridges: Records[Bridge]
    sources: Records[SourceState]
    harmonics: Records[Harmonic]
    demands: Records[DemandState]
    eliminations: Records[Elimination]
    pivots: Floats
    """The inverse of D in the nodal matrix's L·D·Lᵀ."""
    meters: Records[Meter]
    """One for each bus, then one for each source's own voltage."""
    probes: Records[Probe]
    flows: Records[Flow]
    """The inverters', then the sources', then those of all other components."""
    terms: Records[Probe]
    recorded_flows: Indices
    past: Annotated[Floats, 2]
    """The last points of each node's voltage, and then of each inverter's capacitors."""
    flow_points: Annotated[Floats, 2]
    flow_sums: Annotated[Floats, 2]
    """Over the last cycle, and since the present cycle began."""
    rows: Annotated[Floats, 2]
    """A ring of recorded rows."""
    drafts: Annotated[Floats, 2]
    """The same ring, unless rows are means."""
    sampled_columns: Indices
    """Those that hold the value at the row's own time, even where rows are means."""
    converters: Records[Batch]
    lanes: Floats
    """The converters' working copy of `bridges`, while a kernel runs."""
    addresses: Annotated[Integers, 2]
    """The addresses of the arrays that traced code uses, for each slot of the sample buffers."""
    code: Records[PlantCode]
