"""When a limit holds back what an inverter is told, and whether its offsets have run away."""

import math
from collections.abc import Iterator

import numpy as np

from kappagrid.broker.fastlink.control import Held
from kappagrid.compiler.jit import Array
from kappagrid.scenarios.schema.events import BaseCommand, asked_kappa
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario

from ..hosting.runner import offset_limits

_UNITS = {"frequency_offset": "Hz", "voltage_offset": "pu"}
_OFF = {"frequency_offset": 0.01, "voltage_offset": 0.005}
"""A smaller error counts as none."""
_CURRENT_LIMIT = "its current limit holds back its set-point and offsets"
_FEWEST_FASTER, _SLOWED, _STOOD = 5, 0.9, 5


class _Course:
    """An offset's last moves in one direction. One that runs away makes ever larger ones."""

    __slots__ = ("faster", "has_slowed", "largest", "moved_at", "pause", "size", "value")

    def __init__(self) -> None:
        self.value = self.size = self.largest = self.moved_at = self.pause = 0.0
        self.faster, self.has_slowed = 0, False

    def take(self, value: float, t: float) -> None:
        if not (move := value - self.value):
            return
        if move * self.size <= 0:
            self.largest, self.faster, self.has_slowed = abs(move), 0, False
        else:
            # The newest move is left out, as a limit may have cut it short.
            self.has_slowed = abs(self.size) < _SLOWED * self.largest
            self.faster += abs(move) > 1.0001 * self.largest
            self.largest = max(self.largest, abs(move))
        self.value, self.size, self.pause, self.moved_at = value, move, t - self.moved_at, t

    @property
    def has_run_away(self) -> bool:
        is_outward = self.size * self.value > 0
        return self.faster >= _FEWEST_FASTER and is_outward and not self.has_slowed

    def stands(self, t: float) -> bool:
        return t - self.moved_at > _STOOD * self.pause


class Saturation:
    def __init__(self, scenario: Scenario, units: list[Inverter]) -> None:
        self._units, self._limits = units, offset_limits(scenario)
        self._courses = [{field: _Course() for field in _UNITS} for _ in units]
        self._since: list[dict[str, tuple[float, str]]] = [{} for _ in units]
        """By subject: since when it is held back, and the words for that."""
        self._longest: list[dict[str, Held]] = [{} for _ in units]
        self._is_limited = np.zeros(len(units), bool)

    def _note(self, n: int, subject: str, t: float, words: str | None) -> None:
        if words:
            self._since[n].setdefault(subject, (t, words))
        elif spell := self._since[n].pop(subject, None):
            longest = self._longest[n].get(subject)
            if not longest or t - spell[0] > longest.seconds:
                self._longest[n][subject] = Held(
                    subject=subject, what=spell[1], seconds=t - spell[0], until=t
                )

    def take_command(self, n: int, command: BaseCommand, t: float) -> None:
        for field, course in self._courses[n].items():
            if (offset := getattr(command, field)) is not None:
                course.take(offset, t)
                is_held = offset and math.isclose(abs(offset), self._limits[field])
                self._note(n, field, t, _at_limit(field, offset) if is_held else None)
        if command.moves_kappa:
            unit = self._units[n]
            for axis, kappa in zip(("v", "theta"), asked_kappa(unit, command), strict=True):
                most = getattr(unit.commands, key := f"max_kappa_{axis}")
                if kappa is not None:
                    words = f"commands.{key} cuts a command of {kappa:.4g} to {most:.4g}"
                    self._note(n, key, t, words if kappa > most * (1 + 1e-9) else None)

    def take_limiters(self, is_limited: Array, t: float) -> None:
        """At each tick: whether each unit's set-point is being cut."""
        if is_limited.tobytes() != self._is_limited.tobytes():
            for n in np.flatnonzero(is_limited != self._is_limited).tolist():
                self._note(n, "set-point", t, _CURRENT_LIMIT if is_limited[n] else None)
            self._is_limited = is_limited

    def ran_away(self, n: int, errors: dict[str, float]) -> list[str]:
        """The offsets that have run away in the direction of their signal's present error."""
        return [
            field
            for field, course in self._courses[n].items()
            if course.has_run_away and math.copysign(1, course.value) * errors[field] > _OFF[field]
        ]

    def spells(self, n: int, t: float, ran_away: list[str]) -> Iterator[Held]:
        """Each subject's longest, or that which lasts at `t`. A runaway only stops at a limit."""
        lasting = dict(self._since[n])
        for field in ran_away:
            if (course := self._courses[n][field]).stands(t):
                lasting.setdefault(field, (course.moved_at, _at_limit(field, course.value)))
        yield from (held for subject, held in self._longest[n].items() if subject not in lasting)
        for subject, (since, words) in lasting.items():
            yield Held(subject=subject, what=words, seconds=t - since)


def _at_limit(field: str, offset: float) -> str:
    return f"its {field.replace('_', ' ')} stands at its limit of {offset:+g} {_UNITS[field]}"
