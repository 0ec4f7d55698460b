"""The low-pass on each of an inverter's measurements."""

from kappagrid.jit import Record, inline
from kappagrid.vectors import scale


@inline
def sense(bridge: Record, i_l: complex, v_c: complex, i_g: complex, trap: float) -> None:
    s = bridge.sensors
    s.i_l += scale(s.gain, i_l - s.i_l + scale(trap, bridge.i_l - s.i_l))
    s.v_c += scale(s.gain, v_c - s.v_c + scale(trap, bridge.v_c - s.v_c))
    s.i_g += scale(s.gain, i_g - s.i_g + scale(trap, bridge.i_g - s.i_g))


@inline
def measure(bridge: Record, sample: Record) -> None:
    s = bridge.sensors
    if s.gain:
        sample.i_l = s.calibration * s.i_l
        sample.v_c = s.calibration * s.v_c
        sample.i_g = s.calibration * s.i_g
    else:
        sample.i_l, sample.v_c, sample.i_g = bridge.i_l, bridge.v_c, bridge.i_g
