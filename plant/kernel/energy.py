"""Energy and its cost, by the trapezoidal rule over the meters' 16 points in each cycle."""

from kappagrid.compiler.cycle import POINTS
from kappagrid.compiler.jit import inline
from kappagrid.compiler.vectors import ramp_value

from .state import Clock, EnergyMeter


@inline
def complete_point(meter: EnergyMeter, power: float, clock: Clock) -> None:
    """Energy is sorted into delivered and absorbed once in each half cycle.

    Unbalance swings the power to and fro within that time, which is neither import nor export.
    """
    number = clock.sampler.count
    spending = power * ramp_value(meter.price, clock.step)
    if number > 0:
        half_interval = 0.5 * clock.sampler.spacing * clock.h
        meter.unsorted += half_interval * (meter.power + power)
        meter.cost += half_interval * (meter.spending + spending)
    meter.power, meter.spending = power, spending
    if number % (POINTS // 2) == 0:
        meter.delivered += max(meter.unsorted, 0.0)
        meter.absorbed += max(-meter.unsorted, 0.0)
        meter.unsorted = 0.0
