"""The default filter, and the default gains of each control law. `docs/controller.md` lists them.

In per unit, an inverter's dynamics depend only on the number of samples in a cycle. So format 2
has a table over that number for each law. Its rows were chosen for the damping of the sampled
poles, on grids with short-circuit ratios from 1.25 to 1000, beside capacitor banks, and in islands.
"""

import math
from bisect import bisect
from typing import NamedTuple

Table = dict[int, tuple[float, ...]]
PAPER_BANDWIDTH = 600.0
"""ωd and ωq in format 1, in Hz."""

# fmt: off
UNIFIED: Table = {
    # In multiples of ω0, but for the lead a, and Rv, which is in multiples of the line's reactance.
    #    ωd    ωq    a     αv     ω2    ωm    ωJ      Rv    ωh   unwinding, steering
    25:  (0.4, 0.75, 0.3,  0.095, 0.15, 3.1,  0.08,   0.58, 0.18, 0.02, 0.4),
    50:  (0.8, 1.5,  0.3,  0.18,  0.3,  6.0,  0.13,   0.8,  0.22, 0.1,  1.0),
    125: (2.8, 2.2,  0.22, 0.5,   0.7,  10.0, 1 / 6,  1.2,  0.38, 0.2,  0.8),
    500: (10,  10,   0.27, 0.53,  5 / 3, 50 / 3, 1 / 6, 0.53, 0.16, 2.65, 0.16),
}
DROOP: Table = {
    # In per unit, with ω0 as the base of rates.
    #    voltage PI   current PI    H     Rv     ωh    power filter
    25:  (0.4,  0.06, 0.25, 0.02, 0.45, 0.14, 0.09, 0.5),
    50:  (0.55, 0.07, 0.45, 0.04, 0.45, 0.14, 0.09, 0.5),
    125: (0.5,  0.13, 1.0,  0.09, 0.67, 0.1,  0.07, 0.5),
    500: (0.4,  0.17, 4.0,  0.46, 0.72, 0.09, 0.07, 0.5),
}
PLL: Table = {
    #    current PI    H
    25:  (0.117, 0.03, 0.68),
    50:  (0.2,   0.05, 0.7),
    125: (0.67,  0.19, 0.6),
    500: (1.36,  0.35, 0.6),
}
# fmt: on
FILTER_REACTANCE = 0.13


class Hardware(NamedTuple):
    """What a control law's defaults depend on."""

    format: int
    sample_period: float
    rating: float
    line_voltage: float
    omega_0: float
    line_inductance: float
    line_resistance: float
    filter_inductance: float
    filter_capacitance: float

    @property
    def samples(self) -> float:
        """In one cycle."""
        return math.tau / (self.omega_0 * self.sample_period)


class Circuit(NamedTuple):
    """In per unit. `damping` is the resistor over the filter's characteristic impedance."""

    susceptance: float
    line_reactance: float
    damping: float


def circuit(samples: float) -> Circuit:
    """With few samples in a cycle the filter grows, to keep its resonance within their reach."""
    coarse = max(1.0, 125 / samples)
    return Circuit(0.05 * coarse**1.15, 0.06 * coarse**0.45, coarse**0.7 / 3)


def _row(table: Table, samples: float) -> list[float]:
    """Between rows, and below the first, each value follows a power of the number of samples."""
    counts = list(table)
    if samples >= counts[-1]:
        return list(table[counts[-1]])
    low, high = counts[max(bisect(counts, samples) - 1, 0) :][:2]
    share = math.log(samples / low) / math.log(high / low)
    return [a * (b / a) ** share for a, b in zip(table[low], table[high], strict=True)]


def unified_bandwidths(format: int, sample_period: float, frequency: float) -> tuple[float, float]:
    """ωd and ωq, in Hz."""
    if format == 1:
        return PAPER_BANDWIDTH, PAPER_BANDWIDTH
    d, q, *_ = _row(UNIFIED, 1 / (frequency * sample_period))
    return d * frequency, q * frequency


def unified(hardware: Hardware, design_inductance: float) -> dict[str, object]:
    reactance = hardware.omega_0 * design_inductance
    if hardware.format == 1:
        return {
            "inertia_bandwidth": 10.0,
            "d_bandwidth": PAPER_BANDWIDTH,
            "q_bandwidth": PAPER_BANDWIDTH,
            "lead": 0.27,
            "voltage_zero": 200.0,
            "angle_zero": 8.0,
            "passband_edge": 100.0,
            "frequency_filter": 100.0,
            "shaping_filter": 1000.0,
            "shaping": "diagonal",
            "damping_resistance": 0.53 * hardware.omega_0 * design_inductance,
            "damping_washout": 60.0,
            "unwinding": 1000.0,
            "steering": 60.0,
        }
    *loops, unwinding, steering = _row(UNIFIED, hardware.samples)
    d, q, lead, zero, edge, shaping, inertia, damping, washout = loops
    omega_0, hertz = hardware.omega_0, hardware.omega_0 / math.tau
    return {
        "inertia_bandwidth": inertia * hertz,
        "d_bandwidth": d * hertz,
        "q_bandwidth": q * hertz,
        "lead": lead,
        "voltage_zero": zero * omega_0,
        "angle_zero": 0.8 * inertia * hertz,
        "passband_edge": edge * hertz,
        "frequency_filter": edge * hertz,
        "shaping_filter": shaping * hertz,
        "shaping": "triangular",
        "damping_resistance": damping * reactance,
        "damping_washout": washout * omega_0,
        "unwinding": unwinding * omega_0,
        "steering": steering * omega_0,
    }


def _current_pi(hardware: Hardware, gain: float, integral_gain: float) -> tuple[float, float]:
    """From per unit. A filter of the user's own gets the bandwidth of the default one."""
    ohms = hardware.omega_0 * hardware.filter_inductance / FILTER_REACTANCE
    return gain * ohms, integral_gain * ohms * hardware.omega_0


def droop(hardware: Hardware) -> dict[str, object]:
    inductance, capacitance = hardware.filter_inductance, hardware.filter_capacitance
    if hardware.format == 1:
        return {
            "power_filter": 31.41,
            "voltage_pi": (8e3 * capacitance, 4e6 * capacitance),
            "current_pi": (1e4 * inductance, 1.5e7 * inductance),
            "current_feedforward": 0.9,
            "voltage_feedforward": 0.0,
            "damping_resistance": 0.0,
            "damping_washout": 60.0,
        }
    gain, integral_gain, *current, forward, damping, washout, corner = _row(DROOP, hardware.samples)
    omega_0 = hardware.omega_0
    siemens = omega_0 * capacitance / circuit(hardware.samples).susceptance
    return {
        "power_filter": corner * omega_0,
        "voltage_pi": (gain * siemens, integral_gain * siemens * omega_0),
        "current_pi": _current_pi(hardware, *current),
        "current_feedforward": 1.0,
        "voltage_feedforward": forward,
        "damping_resistance": damping * hardware.line_voltage**2 / hardware.rating,
        "damping_washout": washout * omega_0,
    }


def pll(hardware: Hardware) -> dict[str, object]:
    if hardware.format == 1:
        gain = 2 * math.pi * 500 * hardware.filter_inductance
        return {"current_pi": (gain, 100 * gain), "voltage_feedforward": 1.0}
    *current, forward = _row(PLL, hardware.samples)
    return {
        "current_pi": _current_pi(hardware, *current),
        "voltage_feedforward": forward,
    }
