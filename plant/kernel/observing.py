"""What is read off the plant after a step: the meters and the recorded rows."""

import math

from kappagrid.broker.fastlink.buffers import SLOTS, Reply, SampleBuffers
from kappagrid.jit import Floats, Records, inline, kernel
from kappagrid.vectors import abs2, scale

from . import converters
from .dynamics import report_dynamic
from .elements import on_wires
from .meters import magnitude, read_meters
from .sources import terminal_power
from .state import NOT_RECORDED, Bridge, Circuit, Clock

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
def _row_number(clock: Clock, step: int, rows: int) -> int:
    return int(step // clock.row_stride % rows)


@inline
def _open_row(circuit: Circuit) -> None:
    """Write the part of this step's row that needs no reply from the agents."""
    clock = circuit.clock[0]
    v = circuit.voltages
    branches = circuit.branches
    row = circuit.rows[_row_number(clock, clock.step, len(circuit.rows))]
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
        power = terminal_power(source, branches, v)
        frequency = (clock.omega_0 + source.speed) / math.tau
        _put(row, source.column, (power.real, power.imag, frequency))
    for n in range(len(circuit.dynamics)):
        report_dynamic(circuit.dynamics[n], circuit.memory, branches, v, row)
    for n in range(len(circuit.probes)):
        row[circuit.probes[n].column] = 0.0
    for n in range(len(circuit.probes)):
        probe = circuit.probes[n]
        multiplier = circuit.demands[probe.demand].multiplier if probe.demand >= 0 else 1.0
        row[probe.column] += probe.weight * multiplier * branches[probe.branch].i
    for n in range(len(circuit.bridges)):
        bridge = circuit.bridges[n]
        # The current is in the stationary frame until `_close_row` knows the agent's.
        i, power = bridge.i_g, scale(1.5 * bridge.share, bridge.v_c * bridge.i_g.conjugate())
        active = power.real + 3.0 * bridge.zero.v_c * bridge.zero.i_g
        size = math.sqrt(abs2(bridge.v_c)) * bridge.per_unit
        _put(row, bridge.column, (i.real, i.imag, active, power.imag, size))
        row[bridge.column + _PEAK] = math.sqrt(max(bridge.peak_squared, abs2(bridge.i_l)))
        if bridge.has_dc:
            row[bridge.column + _PEAK + 1] = (
                (1.0 if bridge.wires == 2 else 2.0) * bridge.half_dc * bridge.reach
            )
            if bridge.dc.capacity > 0.0:
                row[bridge.column + _PEAK + 2] = bridge.dc.soc
        if bridge.waveforms != NOT_RECORDED:
            _put_waveforms(row, bridge)
    clock.row_due += clock.row_stride


@inline
def _close_row(circuit: Circuit, replies: Records[Reply]) -> None:
    """Complete the oldest open row, now that the agents have answered its sample."""
    clock = circuit.clock[0]
    sample, substep = divmod(clock.open_row_step, clock.substeps)
    row = circuit.rows[_row_number(clock, clock.open_row_step, len(circuit.rows))]
    for n in range(len(circuit.bridges)):
        bridge, reply = circuit.bridges[n], replies[n, sample % SLOTS]
        own = row[bridge.column :]
        attended = sample >= bridge.attended_from
        if attended:
            i = complex(own[_ID], own[_IQ]) * reply.frame.conjugate()
            if substep:
                angle = reply.omega * substep * clock.h
                i *= complex(math.cos(angle), -math.sin(angle))
        else:
            i = scale(
                bridge.per_unit / max(1.5 * bridge.share * own[_V], 1e-9),
                complex(own[_P], -own[_Q]),
            )
        f = reply.omega / math.tau if attended else 0.0
        on = 1.0 if attended and reply.running else 0.0
        _put(own, _ID, (i.real, i.imag))
        _put(own, _F, (f, reply.kappa_v, reply.kappa_theta, on))
    clock.rows_done += 1
    clock.open_row_step += clock.row_stride


@kernel
def read(circuit: Circuit) -> None:
    """Take what is due at this step: a point of the meters, a row, or both."""
    clock = circuit.clock[0]
    converters.store(circuit)
    read_meters(circuit)
    if clock.step == clock.row_due:
        _open_row(circuit)
        converters.run(circuit, converters.STAGE.forget_peak, 0, 0)


@kernel
def close_rows(circuit: Circuit, buffers: SampleBuffers, before: int) -> None:
    while circuit.clock[0].open_row_step < before:
        _close_row(circuit, buffers.replies)
