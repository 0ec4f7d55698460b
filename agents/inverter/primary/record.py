"""What an agent keeps beside its law. `slots.py` gives each field a slot, and C gets these structs.

An `int` is a count, such as the number of a sample. It is an integer in C, so it stays exact where
real numbers have 32 bits. A time is kept as the sample at which something began or will end, so it
needs no work while samples pass.
"""

from typing import Annotated

from kappagrid.broker.fastlink.buffers import ELEMENTS
from kappagrid.compiler.cycle import POINTS
from kappagrid.compiler.jit import Index, Integers, KernelRecord, Records
from kappagrid.compiler.vectors import Ramp
from kappagrid.marks import GIVEN, Given


class Trip(KernelRecord):
    level: float
    windows: int


class TripSettings(KernelRecord):
    """Protection. Levels are in per unit, and times in windows of half a cycle."""

    enabled: bool
    may_cease: bool
    window_samples: int
    reconnect_windows: int
    ov1: Trip
    ov2: Trip
    uv1: Trip
    uv2: Trip
    of1: Trip
    of2: Trip
    uf1: Trip
    uf2: Trip


class Command(KernelRecord):
    """A value that is NaN stays as it is. A current and a power on one axis replace each other.

    The offsets are in Hz and in per unit. Kappa and the set-point move in `ramp` seconds.
    """

    kappa_v: float
    kappa_theta: float
    id: float
    iq: float
    p: float
    q: float
    frequency_offset: float
    voltage_offset: float
    ramp: float


class Agent(KernelRecord):
    """Settings. `support` is kappa of `gfm`, and the rate is in support values a second."""

    port: Index  # its row in the sample buffers
    h: float
    v0: float
    omega_0: float
    clock_error: float  # `omega_0` and Δω are as its own clock measures them
    rated_current: float
    current_limit: float
    steady_limit: float
    support_v: float
    support_theta: float
    max_kappa_v: float
    max_kappa_theta: float
    max_rate: float
    forms_grid: bool
    turn: complex  # where the law's frame lies against the capacitor voltage at a start
    synchronising_samples: int
    loading_samples: int
    black_start_samples: int
    spacing: float  # samples from one point of the averages to the next
    first: Command  # only its κ and its set-point
    protection: TripSettings


class Kappa(KernelRecord):
    """Its position runs from 0 to 1 up to the support value, and on to 2 at `vsi`."""

    target: Annotated[float, Given("siemens")]
    position: Ramp


class Ramps(KernelRecord):
    """`loading` rises from 0 to 1 after a restart, and `energising` in a black start."""

    kappa_v: Kappa
    kappa_theta: Kappa
    id: Annotated[Ramp, Given("amperes")]
    iq: Annotated[Ramp, Given("amperes")]
    p: Ramp
    q: Ramp
    loading: Ramp
    energising: Ramp
    moving_until: int  # the last sample at which any of them moves


class Restart(KernelRecord):
    """`live_from` and `dead_from` are the first samples of a blocked bridge's live or dead bus."""

    live_from: int
    dead_from: int
    last_delta_omega: Annotated[float, GIVEN]  # the mean before the bridge was blocked
    is_due: bool  # the law is to be started, with the two values below
    bridge_voltage: complex
    turn: complex


class Protection(KernelRecord):
    """`tripped` is 0, or 1 to 8 for ov1, ov2, uv1, uv2, of1, of2, uf1 and uf2."""

    tripped: Annotated[int, GIVEN]
    ceased: bool  # it has ceased to energise, without a trip
    window_end: int  # the last sample of this window
    elapsed: Annotated[Integers, len(ELEMENTS)]  # windows beyond each element's level
    normal_elapsed: int


class Values(KernelRecord):
    """The line's id and iq, P and Q, and the capacitor's peak voltage, in SI units."""

    current: complex
    power: complex
    voltage: float
    delta_omega: float
    v_c: complex


class Averages(KernelRecord):
    """`mean` is over the last cycle. The next point lies `fraction` after the sample `before`."""

    mean: Values
    is_stale: bool  # the mean lacks the newest point
    before: int
    fraction: float
    pending: Values
    points: Annotated[Records[Values], POINTS]  # the oldest first


class Answer(KernelRecord):
    """The fields of the reply that the law does not give."""

    omega: float
    kappa_v: float
    kappa_theta: float
    running: int


class Controller(KernelRecord):
    """`step` is the number of the next sample, and `law.x` has the law's states."""

    agent: Agent
    averages: Averages
    command: Command
    step: int
    connected: bool
    soc: float
    failed: Annotated[bool, GIVEN]  # its law gave a number that is not finite, so it stays blocked
    due: int  # the next sample after which protection or the averages have work to do
    ramps: Ramps
    restart: Restart
    protection: Protection
    answer: Answer
