"""What an agent keeps beside its law's memory. A step here is a sample."""

from typing import Annotated

from kappagrid.jit import Index, LongIndex, Record
from kappagrid.marks import GIVEN, PLACE, Given
from kappagrid.vectors import Ramp

from . import averages, protection

FUNCTIONS = ("retune", "measure", "reset", "refine", "residual")
"""The traced functions that work on one controller, and not on a batch."""


class Place(Record):
    first: LongIndex  # where its slot 0 is in the memory
    lanes: LongIndex  # and how far apart its slots are
    retune: int  # the addresses of `FUNCTIONS`, or 0 for one that does nothing
    measure: int
    reset: int
    refine: int
    residual: int


BLOCKED, RUNNING = range(2)


class Agent(Record):
    place: Annotated[Place, PLACE]
    port: Annotated[Index, PLACE]  # its row in the sample buffers
    phase: Annotated[int, GIVEN]  # BLOCKED or RUNNING
    moving_until: int  # the last step at which a ramp moves
    failed: Annotated[bool, GIVEN]  # its law gave a number that is not finite, so it stays blocked
    forms_grid: bool
    turn: complex  # where the law's frame lies against the capacitor voltage at a start
    h: float
    v0: float
    omega_0: float
    clock_error: float  # `omega_0` and Δω are as its own clock measures them
    rated_current: float
    current_limit: float
    steady_limit: float
    kappa_v: Annotated[float, Given("siemens")]
    kappa_theta: Annotated[float, Given("siemens")]
    omega_offset: Annotated[float, GIVEN]
    voltage_offset: Annotated[float, GIVEN]
    last_delta_omega: Annotated[float, GIVEN]  # the mean before the bridge was blocked
    soc: float
    support_v: float
    support_theta: float
    log_vsi: float
    target_kappa_v: Annotated[float, Given("siemens")]
    target_kappa_theta: Annotated[float, Given("siemens")]
    u_v: Ramp
    u_theta: Ramp
    set_id: Annotated[Ramp, Given("amperes")]
    set_iq: Annotated[Ramp, Given("amperes")]
    set_p: Ramp
    set_q: Ramp
    loading: Ramp  # rises from 0 to 1 after a restart
    energising: Ramp  # rises from 0 to 1 in a black start
    black_start_steps: int
    bridge_voltage: complex  # the voltage with which the bridge starts
    live_time: float
    dead_time: float
    protection: protection.ProtectionRelay
    averages: averages.Averages
