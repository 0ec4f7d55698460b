"""The plant as arrays of records.

Node 3·b + p is phase p of bus b. Floating star points follow, and the last node is ground.
"""

from typing import NamedTuple

import numpy as np

from kappagrid.jit import Array, record
from kappagrid.vectors import RAMP

Index = np.uint32
METER_SAMPLES = 16
NOT_RECORDED = 0
NO_CURRENT = 1e-9
AT_REST, OPENING, DUE = range(3)

CLOCK = record(
    step=int,
    h=float,
    omega_0=float,
    turn=complex,  # exp(j·ω0·h)
    half_turn=complex,
    damped_steps=int,  # how many more steps use backward Euler
    opening=bool,  # some pole waits for its current zero
    attention=bool,  # the kernel has stopped for a change that needs a new matrix
    meter_stride=int,
    meter_due=int,
    meter_count=int,
    meter_frame=complex,
    meter_turn=complex,
    row_stride=int,
    row_due=int,
    open_row_step=int,  # the row that still lacks the agents' replies
    rows_done=int,
)

BRANCH = record(
    # One phase of a series R, L, C and source. The voltage across it is
    # emf + k_a·v[a] + k_b·v[b] + k_c·v[c]; only a delta winding needs the third node.
    a=Index,
    b=Index,
    c=Index,
    closed=bool,
    present=bool,
    k_a=float,
    k_b=float,
    k_c=float,
    g=float,  # 1/(r + z_l + z_c), or 0 while open
    z_l=float,  # 2L/h
    z_c=float,  # h/2C
    emf=float,
    history=float,
    i=float,
    v_l=float,
    v_c=float,
    r=float,
    weight=float,  # how many times it is stamped; see DEMAND
    pole=int,  # AT_REST, OPENING or DUE
    last_i=float,  # kept only while it is opening
)

BRIDGE = record(
    # An inverter's bridge, filter and line, in the stationary frame.
    node=Index,
    running=bool,
    wanted=bool,  # what `running` is about to become
    connected=bool,
    has_dc=bool,
    attended_from=int,  # the first sample that its present agent answers
    half_dc=float,
    e=complex,
    i_l=complex,
    v_c=complex,
    i_g=complex,
    v_line=complex,  # across the line's inductance
    z_filter=float,
    r_filter=float,
    g_filter=float,  # 0 while blocked
    decay=float,  # of the bridge current in a step, while blocked
    decay_into_line=float,
    y_c=float,  # 2C/h
    z_thevenin=float,
    z_line=float,
    g_aa=float,  # the conductance that the bus sees: isotropic unless a pole is open
    g_ab=float,
    g_bb=float,
    history=complex,
    v_thevenin=complex,
    drive=complex,
    peak_squared=float,
    column=Index,
    waveforms=Index,
    per_unit=float,
    r_line=float,
    r_blocked=float,
    closed=(np.uint8, 3),
    pole=(int, 3),
    last_i=(float, 3),
    available=RAMP,  # W
    capacity=float,  # J, or 0 for PV
    soc=float,
    min_soc=float,
    max_soc=float,
)

SOURCE = record(
    branch=Index,  # the first of three
    node=Index,
    column=Index,
    machine=bool,
    rotor=complex,
    v_a=RAMP,  # peak volts
    v_b=RAMP,
    v_c=RAMP,
    reference=RAMP,  # rad/s from ω0
    speed=float,  # rad/s from ω0
    p_set=float,
    p_mechanical=float,
    angle_lag=float,
    acceleration=float,  # rad/s² for each W
    governor_gain=float,  # W for each rad/s
    governor_rate=float,
    damper=float,  # W for each rad/s
    per_unit=float,
)

HARMONIC = record(source=Index, order=int, amplitude=float)

DEMAND = record(
    # A load whose current is `multiplier` times that of its three nominal branches.
    branch=Index,
    node=Index,
    constant_power=bool,
    profile=RAMP,
    multiplier=float,
    level=float,  # what the nominal branches draw, in per unit, low-passed
    rate=float,
    per_watt=float,  # 0 for a purely reactive load, whose level is its voltage squared
    per_unit=float,
    correction=(float, 3),
)

METER = record(
    per_unit=float,
    column=Index,
    waveforms=Index,
    phasor=complex,  # positive sequence over the last cycle, pu, in the nominal frame
    frequency=float,
    samples=(complex, METER_SAMPLES),
    phasors=(complex, METER_SAMPLES // 2),
)

PROBE = record(branch=Index, column=Index, demand=int)

ELIMINATION = record(target=Index, source=Index, factor=float)


class Circuit(NamedTuple):
    clock: Array
    voltages: Array
    branches: Array
    bridges: Array
    sources: Array
    harmonics: Array
    demands: Array
    eliminations: Array
    pivots: Array
    """The inverse of D in the nodal matrix's L·D·Lᵀ."""
    meters: Array
    """One for each bus, then one for each source's own voltage."""
    probes: Array
    rows: Array
    """A ring of recorded rows."""
