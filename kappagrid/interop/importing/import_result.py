"""What an importer gives: a scenario, what it could not carry, and its tool's own voltages."""

import unicodedata
from dataclasses import dataclass, field
from typing import Any

from kappagrid.errors import first_few
from kappagrid.scenarios import limits


def printable(words: object) -> str:
    """Fit for a name, and for a comment in the scenario's file."""
    return unicodedata.normalize("NFC", "".join(filter(str.isprintable, str(words)))).strip()


def one_line(text: str) -> str:
    return printable(" ".join(text.split()))


@dataclass
class Note:
    """One kind of loss or approximation, with all that it concerns."""

    text: str
    names: list[str] = field(default_factory=list)
    buses: list[str] = field(default_factory=list)
    moves_voltages: bool = False
    """Whether it can change the steady state, and not only faults or transients."""

    def __str__(self) -> str:
        who = first_few(self.names)
        return f"{who}: {self.text}" if who else self.text


@dataclass
class Imported:
    tool: str
    scenario: dict[str, Any] = field(default_factory=dict)
    voltages: dict[str, dict[str, complex]] = field(default_factory=dict)
    """By bus and conductor: RMS phasors to ground, in volts. Empty if the tool found none."""
    floating: set[str] = field(default_factory=set)
    """The buses whose voltages to ground mean nothing, so that those between phases count."""
    _notes: dict[str, Note] = field(default_factory=dict)
    _taken: set[str] = field(default_factory=lambda: {"plant", "dispatcher"})

    def note(self, text: str, name: str = "", *buses: str, moves_voltages: bool = False) -> None:
        note = self._notes.setdefault(text, Note(text))
        note.names += [name] if name and note.names[-1:] != [name] else []
        note.buses += buses
        note.moves_voltages |= moves_voltages

    @property
    def notes(self) -> list[Note]:
        """The most serious first."""
        return sorted(
            self._notes.values(), key=lambda note: (-note.moves_voltages, -len(note.names))
        )

    def name(self, wanted: str, *others: str) -> str:
        """The first of these names that is free, made valid. It is then taken."""
        valid = [printable(text)[: limits.NAME_LENGTH - 8].strip() for text in (wanted, *others)]
        name, count = (
            next(
                (candidate for candidate in valid if candidate and candidate not in self._taken), ""
            ),
            1,
        )
        while not name or name in self._taken:
            name = f"{valid[-1] or 'part'} {(count := count + 1)}"
        self._taken.add(name)
        return name
