"""What a device reads of a bus or of a part. Traced code and Python use the same classes."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..components.device import Device


class Spot(NamedTuple):
    """An element of one of the circuit's arrays, or three in a row."""

    array: str
    first: int
    is_three: bool = False


Fetch = Callable[[Spot], Any]
"""Gives what is there, or the signals that stand for it."""


class Target(NamedTuple):
    """Where a bus, or a part, is measured."""

    number: int
    """Of its meter, or of its flow."""
    gauge: int
    buses: tuple["Target", ...] = ()
    """Empty for a bus."""
    inner: int | None = None
    """The meter of a source's own voltage."""


class MeterReading:
    """The positive sequence of a voltage over the last cycle."""

    def __init__(self, fetch: Fetch, meter: int) -> None:
        self._fetch, self._meter = fetch, Spot("meters", meter)

    @property
    def phasor(self) -> Any:
        """In per unit, in a frame that turns at the nominal frequency."""
        return self._fetch(self._meter)["phasor"]

    @property
    def v(self) -> Any:
        return abs(self.phasor)

    @property
    def f(self) -> Any:
        """In Hz, or 0 where it is dead."""
        return self._fetch(self._meter)["frequency"]


class _Phases:
    def __init__(self, fetch: Fetch, gauge: int, every: str) -> None:
        self._fetch, self._gauge, self._every = fetch, Spot("gauges", gauge), every

    def _three(self, field: str) -> tuple[Any, ...]:
        return tuple(self._fetch(self._gauge)[field][p] for p in range(3))

    @property
    def phasors(self) -> tuple[Any, ...]:
        """Of the phases a, b and c over the last cycle, in RMS volts or amperes."""
        return self._three("phasors")


class BusReading(MeterReading, _Phases):
    def __init__(self, fetch: Fetch, bus: Target, every: str) -> None:
        MeterReading.__init__(self, fetch, bus.number)
        _Phases.__init__(self, fetch, bus.gauge, every)

    @property
    def voltages(self) -> tuple[Any, ...]:
        """Of each phase against the neutral, at this instant."""
        return self._three(f"at_{self._every}")


class PartReading(_Phases):
    """Currents and powers are those at its first bus, with the sign of its recorded signals."""

    def __init__(self, fetch: Fetch, part: Target, every: str) -> None:
        super().__init__(fetch, part.gauge, every)
        self._flow = Spot("flows", part.number)
        self.buses = tuple(BusReading(fetch, bus, every) for bus in part.buses)
        self.bus = self.buses[0]
        self.inner = None if part.inner is None else MeterReading(fetch, part.inner)

    @property
    def currents(self) -> tuple[Any, ...]:
        return self._three(f"at_{self._every}")

    @property
    def on(self) -> Any:
        """Whether its breaker is closed, and has not been told to open."""
        return self._fetch(self._flow)["on"]

    @property
    def p(self) -> Any:
        return self._fetch(self._flow)["p"]

    @property
    def q(self) -> Any:
        return self._fetch(self._flow)["q"]

    @property
    def i(self) -> Any:
        """The largest RMS current of a phase."""
        return self._fetch(self._flow)["i"]


def names_read(spec: Device) -> list[str]:
    values = [getattr(spec, key) or () for key in spec.reads]
    return [name for value in values for name in ([value] if isinstance(value, str) else value)]


def readings(spec: Device, targets: Mapping[str, Target], fetch: Fetch) -> dict[str, Any]:
    """By the keys in `reads`."""

    def of(value: Any) -> Any:
        if not isinstance(value, str):
            return value and [of(name) for name in value]
        target = targets[value]
        return (PartReading if target.buses else BusReading)(fetch, target, spec.every)

    return {key: of(getattr(spec, key)) for key in spec.reads}
