"""Voltage and frequency support on demand."""

from collections.abc import Iterator
from dataclasses import dataclass

from kappagrid.broker.mqtt.messages import Command, Observation
from kappagrid.scenarios.schema.base import Duration, Fraction, Hertz, Name, Seconds
from kappagrid.scenarios.schema.inverters.inverter import MODES
from kappagrid.scenarios.schema.scenario import Scenario

from .base import ModeKeeper, chosen
from .interface import Policy


class _Band:
    """Turns on when the deviation leaves the band, and off after a time inside a narrower one."""

    def __init__(self, width: float, hysteresis: float, hold: float) -> None:
        self.width = width
        self.inner = width * (1 - hysteresis)
        self.hold = hold
        self.on, self._last_outside = False, 0.0

    def update(self, deviation: float, t: float) -> bool:
        if abs(deviation) > (self.inner if self.on else self.width):
            self.on, self._last_outside = True, t
        elif t - self._last_outside >= self.hold - 1e-9:
            self.on = False
        return self.on


@dataclass
class Ancillary(Policy):
    """Moves a unit to `statcom`, `ess` or both while its bus is outside a band, and back."""

    voltage_band: Fraction = 0.05
    """Voltage support begins when the bus is this far from 1 pu."""
    frequency_band: Hertz = 0.05
    """Frequency support begins when the bus is this far from the nominal frequency."""
    hysteresis: Fraction = 0.5
    """Support ends in a band that is narrower by this share. With 0.5, it is half as wide."""
    hold: Seconds = 1.0
    """How long the value must stay inside that narrower band before support ends."""
    ramp: Seconds = 0.1
    """The time over which a mode changes."""
    retry: Duration = 1.0
    """How long to wait for telemetry to confirm a mode before sending it again."""
    inverters: list[Name] | None = None
    """Default: all whose law has modes. Each keeps whatever support it starts with."""

    def start(self, scenario: Scenario) -> None:
        units = chosen(scenario, self.inverters, "modes")
        self.units = {name: unit for name, unit in units.items() if unit.first_mode() != "vsi"}
        self.nominal = scenario.system.frequency
        self.bands = {
            name: [
                _Band(width, self.hysteresis, self.hold)
                for width in (self.voltage_band, self.frequency_band)
            ]
            for name in self.units
        }
        self.keeper = ModeKeeper(self.ramp, self.retry)

    def step(self, seen: Observation) -> Iterator[Command]:
        if seen.plant is None:
            return
        wanted = {}
        for name, unit in self.units.items():
            bus = seen.plant.buses[unit.bus]
            voltage, frequency = self.bands[name]
            needs = (
                voltage.update(bus.v - 1, seen.t),
                frequency.update(bus.f - self.nominal, seen.t),
            )
            support = tuple(
                int(need or has > 0) for need, has in zip(needs, unit.first_kappa(), strict=True)
            )
            wanted[name] = next(mode for mode, pair in MODES.items() if pair == support)
        for command in self.keeper.keep(seen, wanted):
            # A mode alone would replace a κ that the scenario gives as a number.
            unit = self.units[str(command.inverter)]
            initial = {"kappa_v": unit.kappa_v, "kappa_theta": unit.kappa_theta}
            yield command.model_copy(update={key: kappa for key, kappa in initial.items() if kappa})
