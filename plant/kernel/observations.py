"""What is read off the plant after a step: the meters, the scores and the recorded rows.

A row begins as a draft, which is closed once the agents have answered its sample. Where rows hold
means, there is also a draft at each of the meters' points, and `means.py` joins them.
"""

import math

from kappagrid.broker.fastlink.buffers import NEVER, SLOTS, Reply, SampleBuffers
from kappagrid.compiler.jit import Floats, Records, call, inline, kernel
from kappagrid.compiler.vectors import abs2, scale

from . import converters, devices, flows
from .elements import on_wires
from .means import add_draft
from .meters import magnitude, read_meters
from .state import NOT_RECORDED, Bridge, Circuit

INVERTER_SIGNALS = {
    "id": "A",
    "iq": "A",
    "p": "W",
    "q": "var",
    "v": "pu",
    "f": "Hz",
    "kappa_v": "A/V",
    "kappa_theta": "A*s/V",
    "on": "1",
    "i_bridge": "A",
}
"""An inverter's columns in order. With a DC link `v_dc` follows, and then a battery's `soc`."""
FLOW_SIGNALS = {"p": "W", "q": "var", "i": "A", "on": "1"}
"""In the order of `Flow.columns`."""
_ID, _IQ, _P, _Q, _V, _F, _PEAK = map(
    list(INVERTER_SIGNALS).index, ("id", "iq", "p", "q", "v", "f", "i_bridge")
)


@inline
def _put(row: Floats, column: int, values: tuple[float, ...]) -> None:
    for n in range(len(values)):
        row[column + n] = values[n]


@inline
def _put_waveforms(row: Floats, bridge: Bridge) -> None:
    """The capacitor's voltage, the line's current, and the current of a bridge that switches."""
    zero, count = bridge.zero, 1 if bridge.wires == 2 else 3
    waves = (
        on_wires(bridge, bridge.v_c, zero.v_c),
        on_wires(bridge, bridge.i_g, zero.i_g),
        on_wires(bridge, bridge.i_l, zero.i_l),
    )
    for k in range(3 if bridge.modulator.per_step else 2):
        for p in range(count):
            row[bridge.waveforms + k * count + p] = waves[k][p]


@inline
def _put_network(circuit: Circuit, row: Floats) -> None:
    v, branches = circuit.voltages, circuit.branches
    for n in range(len(circuit.meters) - len(circuit.sources)):
        meter = circuit.meters[n]
        _put(row, meter.column, (magnitude(meter, v, n), meter.frequency))
        column = int(meter.waveforms)
        for p in range(0 if column == NOT_RECORDED else 4):
            if meter.conductors >> p & 1:
                row[column] = v[3 * n + p] if p < 3 else v[meter.neutral]
                column += 1
    for n in range(len(circuit.sources)):
        source = circuit.sources[n]
        row[source.column] = (circuit.clock[0].omega_0 + source.speed) / math.tau
    devices.report(circuit, row)
    for n in range(len(circuit.probes)):
        row[circuit.probes[n].column] = 0.0
    for n in range(len(circuit.probes)):
        probe = circuit.probes[n]
        multiplier = circuit.demands[probe.demand].multiplier if probe.demand >= 0 else 1.0
        row[probe.column] += probe.weight * multiplier * branches[probe.branch].i


@inline
def _put_flows(circuit: Circuit, row: Floats) -> None:
    """A signal that is not recorded lands in the first column, which is written last."""
    for k in range(len(circuit.recorded_flows)):
        n = int(circuit.recorded_flows[k])
        flow, (p, q, _) = circuit.flows[n], flows.instant(circuit, n)
        row[flow.columns[0]], row[flow.columns[1]] = p, q
        row[flow.columns[2]] = flows.largest_current(circuit, circuit.clock[0].sampler.count - 1, n)
        row[flow.columns[3]] = flow.on


@inline
def _put_inverter(circuit: Circuit, n: int, row: Floats, ends_row: bool) -> None:
    bridge, flow = circuit.bridges[n], circuit.flows[n]
    # The current is in the stationary frame until `_close_draft` knows the agent's.
    i, power = bridge.i_g, scale(1.5 * bridge.share, bridge.v_c * bridge.i_g.conjugate())
    active, reactive = power.real + 3.0 * bridge.zero.v_c * bridge.zero.i_g, power.imag
    if circuit.clock[0].unbalanced and bridge.wires != 2:
        reactive = flows.instant(circuit, n)[1]
    size = math.sqrt(abs2(bridge.v_c)) * bridge.per_unit
    _put(row, bridge.column, (i.real, i.imag, active, reactive, size))
    if ends_row:
        square = max(max(bridge.peak_squared, flow.row_peak), abs2(bridge.i_l))
        row[bridge.column + _PEAK] = math.sqrt(square)
        flow.row_peak, flow.peak = 0.0, max(flow.peak, bridge.peak_squared)
    if bridge.has_dc:
        row[bridge.column + _PEAK + 1] = (
            (1.0 if bridge.wires == 2 else 2.0) * bridge.half_dc * bridge.reach
        )
        if bridge.dc.capacity > 0.0:
            row[bridge.column + _PEAK + 2] = bridge.dc.soc
    if bridge.waveforms != NOT_RECORDED:
        _put_waveforms(row, bridge)


@inline
def _open_draft(circuit: Circuit, ends_row: bool) -> None:
    """Write all of this step's signals that need no reply from the agents."""
    clock = circuit.clock[0]
    row = circuit.drafts[clock.drafts_opened % len(circuit.drafts)]
    _put_network(circuit, row)
    _put_flows(circuit, row)
    for n in range(len(circuit.bridges)):
        _put_inverter(circuit, n, row, ends_row)
    row[0] = clock.step
    clock.drafts_opened += 1
    clock.open_draft_step = min(clock.open_draft_step, clock.step)


@inline
def _close_draft(circuit: Circuit, replies: Records[Reply]) -> None:
    """Complete the oldest open draft, now that the agents have answered its sample."""
    clock, drafts = circuit.clock[0], circuit.drafts
    sample, substep = divmod(clock.open_draft_step, clock.substeps)
    row = drafts[clock.drafts_closed % len(drafts)]
    for n in range(len(circuit.bridges)):
        bridge, reply = circuit.bridges[n], replies[n, sample % SLOTS]
        signals = row[bridge.column :]
        attended = sample >= bridge.attended_from
        if attended:
            i = complex(signals[_ID], signals[_IQ]) * reply.frame.conjugate()
            if substep:
                angle = reply.omega * substep * clock.h
                i *= complex(math.cos(angle), -math.sin(angle))
        else:
            i = scale(
                bridge.per_unit / max(1.5 * bridge.share * signals[_V], 1e-9),
                complex(signals[_P], -signals[_Q]),
            )
        f = reply.omega / math.tau if attended else 0.0
        on = 1.0 if attended and reply.running > 0 else 0.0
        _put(signals, _ID, (i.real, i.imag))
        _put(signals, _F, (f, reply.kappa_v, reply.kappa_theta, on))
    if clock.rows_are_means:
        add_draft(circuit, row, drafts[(clock.drafts_closed - 1) % len(drafts)])
    else:
        clock.rows_done += 1
    clock.drafts_closed += 1
    is_last = clock.drafts_closed == clock.drafts_opened
    clock.open_draft_step = NEVER if is_last else int(drafts[clock.drafts_closed % len(drafts), 0])


@kernel
def read(circuit: Circuit) -> None:
    """Take what is due at this step: a point of the meters, a row, or both."""
    clock, code = circuit.clock[0], circuit.code[0]
    points, ends_row = clock.sampler.count, clock.step == clock.row_due
    converters.store(circuit)
    if clock.unbalanced:
        flows.tune_lags(circuit)
    read_meters(circuit)
    has_point = clock.sampler.count != points
    if has_point and code.score:
        clock.kappa_step = min(clock.kappa_step, clock.step)
        call(code.score, (circuit, code.scoreboard))
    if ends_row or (has_point and clock.rows_are_means and clock.row_due != NEVER):
        _open_draft(circuit, ends_row)
    if ends_row:
        clock.row_due += clock.row_stride
        converters.run(circuit, converters.STAGE.forget_peak, 0, 0)


@kernel
def close_rows(circuit: Circuit, buffers: SampleBuffers, before: int) -> None:
    """Take what was waiting for the replies to the samples before this step."""
    clock = circuit.clock[0]
    while clock.open_draft_step < before:
        _close_draft(circuit, buffers.replies)
    if clock.kappa_step < before:
        slot, clock.kappa_step = clock.kappa_step // clock.substeps % SLOTS, NEVER
        for n in range(len(circuit.bridges)):
            circuit.flows[n].kappa_theta = buffers.replies[n, slot].kappa_theta
