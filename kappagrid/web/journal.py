"""The dashboard's event log."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any, Literal

from kappagrid.broker.mqtt.display import Unit
from kappagrid.errors import first_few
from kappagrid.figures.command_words import in_words
from kappagrid.scenarios.schema.events import BaseCommand, PlantEvent
from kappagrid.scenarios.schema.inverters.inverter import MODES

Tone = Literal["", "hand", "bad", "alert"]
"""`hand` is a user's command, and `bad` is trouble. An `alert` also pops up as a notice."""
_KEPT = 200
_TOGETHER = 0.5
"""Simulated seconds within which the same news of several parts is one entry."""


@dataclass
class _Entry:
    number: int
    t: float
    text: str
    tone: Tone
    names: list[str] = field(default_factory=list)


class Journal:
    def __init__(self) -> None:
        self._entries: deque[_Entry] = deque(maxlen=_KEPT)
        self._known: dict[tuple[str, str], str] = {}
        self.version = 0
        """It rises with every change."""

    def add(self, t: float, name: str, text: str, tone: Tone = "") -> None:
        self.version += 1
        for entry in reversed(self._entries) if name else ():
            if t - entry.t > _TOGETHER or name in entry.names:
                break
            if entry.names and (entry.text, entry.tone) == (text, tone):
                entry.names.append(name)
                return
        self._entries.append(_Entry(self.version, t, text, tone, [name] if name else []))

    def add_event(self, t: float, event: PlantEvent) -> None:
        self.add(t, *in_words(event.model_dump(mode="json", exclude_none=True)), "hand")

    def add_command(self, t: float, unit: Unit, command: BaseCommand) -> None:
        """An inverter cuts κ to its largest value and does not report that, so it is noted here."""
        self.add(t, *in_words({"dispatch": unit.name, **command.content()}), "hand")
        for axis, most in enumerate(unit.most if unit.modes and unit.most else ()):
            key = ("kappa_v", "kappa_theta")[axis]
            of_mode = MODES[command.mode][axis] * unit.support[axis] if command.mode else 0.0
            asked = of_mode if (given := getattr(command, key)) is None else given
            if asked > most * (1 + 1e-9):
                self.add(t, unit.name, f"{key} stops at its limit, `commands.max_{key}`", "alert")

    def follow(self, t: float, name: str, aspect: str, text: str, tone: Tone = "") -> None:
        """Note a state when it changes. The first one is news only if it is trouble."""
        before = self._known.get((name, aspect), "" if tone else text)
        self._known[name, aspect] = text
        if text != before:
            self.add(t, name, text, tone)

    def entries(self) -> list[dict[str, Any]]:
        return [
            {"number": entry.number, "t": entry.t, "tone": entry.tone}
            | {"text": ": ".join(filter(None, (first_few(entry.names), entry.text)))}
            for entry in self._entries
        ]
