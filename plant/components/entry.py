"""What components and devices have in common."""

from collections.abc import Iterator, Mapping
from typing import ClassVar, Self

from kappagrid.scenarios.schema.base import Model, Name

from .wiring import System

Mistakes = Iterator[tuple[str, str]]
"""Each is a key, or "" for the whole entry, and what is wrong with it."""


class Entry(Model):
    """An entry in one of a scenario's lists. Its fields are its keys."""

    name: Name
    section: ClassVar[str]
    """The scenario's key for the list of these, such as `motors`."""
    settable: ClassVar[tuple[str, ...]] = ()
    """The keys that a `set` event may change. An event that would change a node or an
    impedance is refused."""

    def derive(self, system: System) -> None:
        """Give the keys whose defaults depend on the scenario, with `self.fill`."""

    def mistakes(self, system: System) -> Mistakes:
        """What is wrong with its keys in this scenario."""
        return iter(())

    def changed(self, values: Mapping[str, object], system: System) -> Self:
        """A copy with other values of `settable` keys. Raises pydantic's `ValidationError`."""
        changed = self.model_validate(self.model_dump(exclude_none=True) | dict(values))
        changed.derive(system)
        return changed
