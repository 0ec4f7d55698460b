"""What is read off the plant after a step: the agents' samples, the bus meters and the rows."""

import math

from kappagrid.broker.link.wire import SLOTS, UNLIMITED
from kappagrid.jit import Array, Record, inline, kernel, routine
from kappagrid.vectors import clamp, norm, phases, ramp_value, scale, space_vector, unit

from .elements import bus_vector
from .state import METER_SAMPLES, NOT_RECORDED, Circuit

DEAD = 0.05
"""Below this voltage, in per unit, a bus has no frequency, and reads 0 Hz."""
SOC_TAPER = 0.01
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
"""An inverter's columns in order. A battery's `soc` follows."""
_PEAK = list(INVERTER_SIGNALS).index("i_bridge")


@inline
def sample_bridge(bridge: Record, sample: Record, step: int) -> None:
    sample.i_l, sample.v_c, sample.i_g = bridge.i_l, bridge.v_c, bridge.i_g
    sample.connected = bridge.connected
    sample.p_max, sample.p_min = UNLIMITED, -UNLIMITED
    if bridge.has_dc:
        sample.p_max = ramp_value(bridge.available, step)
        sample.p_min = 0.0
        if bridge.capacity > 0.0:
            power, sample.soc = sample.p_max, bridge.soc
            sample.p_max = power * clamp((bridge.soc - bridge.min_soc) / SOC_TAPER, 0.0, 1.0)
            sample.p_min = -power * clamp((bridge.max_soc - bridge.soc) / SOC_TAPER, 0.0, 1.0)


@kernel
def sample_bridges(bridges: Array, samples: Array, step: int) -> None:
    for n in range(len(bridges)):
        sample_bridge(bridges[n], samples[n], step)


@inline
def _three_currents(branches: Array, first: int) -> complex:
    return space_vector(branches[first].i, branches[first + 1].i, branches[first + 2].i)


@routine
def read_meters(circuit: Circuit) -> None:
    """A one-cycle Fourier phasor, and the frequency from its turn over the last half cycle."""
    clock, meters = circuit.clock[0], circuit.meters
    buses = len(meters) - len(circuit.sources)
    half = METER_SAMPLES // 2
    for n in range(len(meters)):
        meter = meters[n]
        if n < buses:
            v = bus_vector(circuit.voltages, 3 * n)
        else:
            first, branches = circuit.sources[n - buses].branch, circuit.branches
            v = space_vector(branches[first].emf, branches[first + 1].emf, branches[first + 2].emf)
        meter.samples[clock.meter_count % METER_SAMPLES] = v * clock.meter_frame.conjugate()
        total = 0.0j
        for k in range(METER_SAMPLES):
            total += meter.samples[k]
        meter.phasor = scale(meter.per_unit / METER_SAMPLES, total)
        before = meter.phasors[clock.meter_count % half]
        meter.phasors[clock.meter_count % half] = meter.phasor
        meter.frequency = 0.0
        if min(norm(before), norm(meter.phasor)) > DEAD**2:
            turn = meter.phasor * before.conjugate()
            slip = math.atan2(turn.imag, turn.real) / (half * clock.meter_stride * clock.h)
            meter.frequency = (clock.omega_0 + slip) / math.tau
    clock.meter_frame = unit(clock.meter_frame * clock.meter_turn)
    clock.meter_count += 1
    clock.meter_due += clock.meter_stride


@inline
def _put(row: Array, column: int, values: tuple[float, ...]) -> None:
    for n in range(len(values)):
        row[column + n] = values[n]


@inline
def _row_number(clock: Record, step: int, rows: int) -> int:
    return int(step // clock.row_stride % rows)


@routine
def open_row(circuit: Circuit) -> None:
    """Write the part of this step's row that needs no reply from the agents."""
    clock = circuit.clock[0]
    v = circuit.voltages
    branches = circuit.branches
    row = circuit.rows[_row_number(clock, clock.step, len(circuit.rows))]
    for n in range(len(circuit.meters) - len(circuit.sources)):
        meter = circuit.meters[n]
        magnitude = math.sqrt(norm(bus_vector(v, 3 * n))) * meter.per_unit
        _put(row, meter.column, (magnitude, meter.frequency))
        if meter.waveforms != NOT_RECORDED:
            _put(row, meter.waveforms, (v[3 * n], v[3 * n + 1], v[3 * n + 2]))
    for n in range(len(circuit.sources)):
        source = circuit.sources[n]
        power = bus_vector(v, source.node) * _three_currents(branches, source.branch).conjugate()
        frequency = (clock.omega_0 + source.speed) / math.tau
        _put(row, source.column, (1.5 * power.real, 1.5 * power.imag, frequency))
    for n in range(len(circuit.probes)):
        probe = circuit.probes[n]
        multiplier = circuit.demands[probe.demand].multiplier if probe.demand >= 0 else 1.0
        for p in range(3):
            row[probe.column + p] = multiplier * branches[probe.branch + p].i
    for n in range(len(circuit.bridges)):
        bridge = circuit.bridges[n]
        row[bridge.column + _PEAK] = math.sqrt(max(bridge.peak_squared, norm(bridge.i_l)))
        bridge.peak_squared = 0.0
        if bridge.capacity > 0.0:
            row[bridge.column + _PEAK + 1] = bridge.soc
        if bridge.waveforms != NOT_RECORDED:
            _put(row, bridge.waveforms, phases(bridge.v_c))
            _put(row, bridge.waveforms + 3, phases(bridge.i_g))
    clock.row_due += clock.row_stride


@routine
def close_row(circuit: Circuit, samples: Array, replies: Array) -> None:
    """Complete the oldest open row, now that the agents have answered its sample."""
    clock = circuit.clock[0]
    step = clock.open_row_step
    row = circuit.rows[_row_number(clock, step, len(circuit.rows))]
    for n in range(len(circuit.bridges)):
        bridge = circuit.bridges[n]
        sample = samples[n, step % SLOTS]
        reply = replies[n, step % SLOTS]
        attended = step >= bridge.attended_from
        v = math.sqrt(norm(sample.v_c))
        frame = reply.frame if attended else scale(1.0 / max(v, 1e-9), sample.v_c)
        i = sample.i_g * frame.conjugate()
        power = scale(1.5, sample.v_c * sample.i_g.conjugate())
        f = reply.omega / math.tau if attended else 0.0
        on = 1.0 if attended and reply.running else 0.0
        _put(
            row,
            bridge.column,
            (
                i.real,
                i.imag,
                power.real,
                power.imag,
                v * bridge.per_unit,
                f,
                reply.kappa_v,
                reply.kappa_theta,
                on,
            ),
        )
    clock.rows_done += 1
    clock.open_row_step += clock.row_stride
