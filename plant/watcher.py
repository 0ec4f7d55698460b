"""What the plant tells whoever scores its run."""

from typing import Any, Protocol

from kappagrid.scenarios.schema.events import PlantEvent


class Watcher(Protocol):
    def note(self, event: PlantEvent, by_hand: bool, origin: dict[str, str] | None = None) -> None:
        """An event that the scenario does not list has been applied, perhaps by a device."""

    def close_in_step(self, name: str) -> None: ...

    def trip(self, name: str, cause: str) -> None: ...

    def figures(self) -> dict[str, Any]: ...

    def look_at_bridges(self) -> None:
        """Some may be about to start or stop."""

    def go_on(self, has_changed: bool) -> None:
        """All that is due at this step is done. `has_changed` says if the circuit felt it."""
