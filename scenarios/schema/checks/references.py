"""Checks of names and times across a scenario.

They read plain data and pass over whatever is malformed, so that they can be reported together
with the mistakes that the schema finds.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from kappagrid.errors import suggest
from kappagrid.plant.components.base import Component
from kappagrid.scenarios import limits, units

from ..base import Place, name_text
from ..events import action_of
from ..microgrid import KINDS
from ..secondary import DISPATCHER, PLANT

Found = Iterator[tuple[Place, str]]


def _items(data: Any, key: str) -> list[tuple[Place, dict[str, Any]]]:
    value = data.get(key) if isinstance(data, dict) else None
    unnamed = {"name": "grid"} if key == "grid" else {}
    if unnamed and isinstance(value, dict):
        return [((key,), unnamed | value)]
    if not isinstance(value, list):
        return []
    return [
        ((key, n), unnamed | item if isinstance(item, dict) else {"name": item})
        for n, item in enumerate(value)
    ]


class Hints:
    """Each hint looks at all names, so only the mistakes that can be listed get one."""

    def __init__(self) -> None:
        self._given = Counter[object]()

    def __call__(self, place: Place, name: str, choices: Iterable[str]) -> str:
        """Within a section, mistakes come in the order in which they are listed."""
        section = place[:1]
        # An event from outside the scenario has no section, and always gets its hint.
        self._given[section] += len(place) > 1
        if self._given[section] > limits.PROBLEMS:
            return "check its spelling"
        return suggest(name, list(choices))


class Names:
    """Every name in a scenario, by the section that it stands in."""

    def __init__(self, data: dict[str, Any], sections: tuple[str, ...]) -> None:
        self.switched = (
            *(key for key in sections if issubclass(KINDS[key], Component)),
            "inverters",
        )
        self._targets = {
            "dispatch": (("inverters",), "inverter"),
            "open": (self.switched, "part with a breaker"),
            "close": (self.switched, "part with a breaker"),
            "set": (sections, "grid, generator or other part"),
            "fault": (("buses",), "bus"),
        }
        self._hint = Hints()
        self.sections: dict[str, str] = {}
        self.repeats: list[tuple[Place, str]] = []
        for section in ("buses", *sections, "inverters"):
            for place, item in _items(data, section):
                if not isinstance(name := name_text(item.get("name")), str):
                    continue
                if name in self.sections:
                    text = f"'{name}' is already a name in {self.sections[name]}; rename one"
                    self.repeats.append(((*place, "name"), text))
                elif section == "inverters" and name in (DISPATCHER, PLANT):
                    self.repeats.append(((*place, "name"), f"'{name}' names a role; rename it"))
                self.sections.setdefault(name, section)

    def require(self, place: Place, value: object, sections: tuple[str, ...], what: str) -> Found:
        if isinstance(name := name_text(value), str) and self.sections.get(name) not in sections:
            choices = (known for known, section in self.sections.items() if section in sections)
            yield place, f"there is no {what} '{name}'; {self._hint(place, name, choices)}"

    def check_event(self, place: Place, event: dict[str, Any]) -> Found:
        if action := action_of(event):
            yield from self.require((*place, action), event[action], *self._targets[action])


def check_references(data: dict[str, Any], sections: tuple[str, ...]) -> Found:
    """`sections` are those that hold components or devices, such as `loads`."""
    names = Names(data, sections)
    yield from names.repeats
    for section in names.switched:
        for place, item in _items(data, section):
            for key in ("bus", "from", "to"):
                yield from names.require((*place, key), item.get(key), ("buses",), "bus")
    for section in sections:
        yield from _check_reads(data, section, names)
    for place, event in _items(data, "events"):
        yield from names.check_event(place, event)
        with suppress(ValueError):
            at = units.parse(event.get("at"), "s")
            end = units.parse(data.get("duration"), "s")
            if at > end:
                typed, last = _in_seconds(event["at"]), _in_seconds(data["duration"])
                text = f"{typed} is after the end at {last}; move it or raise `duration`"
                yield (*place, "at"), text
    for place, group in _items(data, "sharing"):
        for name in group["shares"] if isinstance(group.get("shares"), dict) else ():
            yield from names.require((*place, "shares", name), name, ("inverters",), "inverter")
    for place, item in _items(data.get("record"), "waveforms"):
        yield from names.require(
            ("record", *place), item.get("name"), ("buses", *names.switched), "part"
        )
    for place, item in _items(data.get("record"), "flows"):
        yield from names.require(("record", *place), item.get("name"), names.switched, "part")
    for place, item in _items(data.get("record"), "states"):
        yield from names.require(("record", *place), item.get("name"), ("inverters",), "inverter")
    yield from _check_link_ends(data.get("communication"), names)


def _check_reads(data: dict[str, Any], section: str, names: Names) -> Found:
    for key, what in getattr(KINDS[section], "reads", {}).items():
        among = ("buses",) if what == "bus" else names.switched
        for place, item in _items(data, section):
            listed = [(at, entry.get("name")) for at, entry in _items(item, key)]
            for at, name in listed or [((key,), item.get(key))]:
                yield from names.require((*place, *at), name, among, what)


def _in_seconds(typed: object) -> str:
    typed = f"{typed:g}" if isinstance(typed, float) else typed
    return str(typed) if str(typed).rstrip()[-1].isalpha() else f"{typed} s"


def _check_link_ends(communication: object, names: Names) -> Found:
    ends: list[tuple[Place, object]] = []
    for place, link in _items(communication, "links"):
        ends += [((*place, key), link.get(key)) for key in ("from", "to")]
    for place, partition in _items(communication, "partitions"):
        ends += [((*place, *at), item.get("name")) for at, item in _items(partition, "members")]
    for place, end in ends:
        if end not in (DISPATCHER, PLANT):
            yield from names.require(("communication", *place), end, ("inverters",), "inverter")
