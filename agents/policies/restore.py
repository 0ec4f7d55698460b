"""Central PI restoration of frequency and voltage."""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean
from typing import Annotated

from kappagrid.broker.mqtt.messages import Command, Observation
from kappagrid.scenarios.schema.base import Duration, Fraction, Gain, Hertz, Name, Rate, between
from kappagrid.scenarios.schema.events import MAX_FREQUENCY_OFFSET
from kappagrid.scenarios.schema.scenario import Scenario

from .base import Pi, chosen, is_running
from .interface import Policy


@dataclass
class Restore(Policy):
    """Raises every droop line by Ω, where Ω' = ki·(ω0 - mean ω), until the frequency is nominal."""

    ki: Rate = 1.0
    """The integral gain of the frequency loop."""
    kp: Gain = 0.0
    """The proportional gain of the frequency loop."""
    voltage_ki: Rate = 0.0
    """The integral gain of a loop on the inverters' mean voltage. That loop is off while both its
    gains are 0."""
    voltage_kp: Gain = 0.0
    """The proportional gain of the voltage loop."""
    max_frequency_offset: Annotated[Hertz, between(0, MAX_FREQUENCY_OFFSET)] = 3.0
    """The limit of the frequency offset."""
    max_voltage_offset: Fraction = 0.2
    """The limit of the voltage offset."""
    forget_after: Duration = 2.0
    """An inverter from which nothing new has arrived for this long is left out of the mean."""
    inverters: list[Name] | None = None
    """The inverters that it commands. Default: all whose law follows offsets."""

    def start(self, scenario: Scenario) -> None:
        self.names = list(chosen(scenario, self.inverters, "offsets"))
        self.nominal, period = scenario.system.frequency, scenario.secondary.period
        self.frequency = Pi(self.kp, self.ki, self.max_frequency_offset, period)
        self.voltage = Pi(self.voltage_kp, self.voltage_ki, self.max_voltage_offset, period)
        self._news: dict[str, tuple[int, float]] = {}
        self._began = False

    def step(self, seen: Observation) -> Iterator[Command]:
        reports = []
        for report in filter(None, map(seen.inverters.get, self.names)):
            if self._news.get(report.name, (-1, 0))[0] != report.step:
                self._news[report.name] = report.step, seen.t
            if is_running(report) and seen.t - self._news[report.name][1] <= self.forget_after:
                reports.append(report)
        if not reports:
            return
        if not self._began:
            # A dispatcher that restarts in mid-run carries on from the offsets that it finds.
            self.frequency.integral = fmean(report.frequency_offset for report in reports)
            self.voltage.integral = fmean(report.voltage_offset for report in reports)
            self._began = True
        frequency = self.frequency.step(self.nominal - fmean(report.f for report in reports))
        voltage = None
        if self.voltage_ki or self.voltage_kp:
            voltage = self.voltage.step(1 - fmean(report.v for report in reports))
        for name in self.names:
            yield Command(inverter=name, frequency_offset=frequency, voltage_offset=voltage)
