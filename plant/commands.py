"""Commands that reach the plant during a run."""

from collections.abc import Callable
from functools import partial
from typing import Any

from kappagrid.broker.mqtt.messages import Stamp
from kappagrid.scenarios.schema.events import Close, Open, PlantEvent, action_of

from .plant import Plant


class PlantCommands:
    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self._newest: dict[tuple[str, str], tuple[int, int]] = {}

    def check(self, event: PlantEvent) -> None:
        if reason := self.plant.scenario.refuse(event):
            raise ValueError(reason)

    def receive(
        self,
        event: PlantEvent,
        stamp: Stamp | None,
        log: Callable[[dict[str, Any]], None] | None = None,
    ) -> None:
        """Carry it out when it is due, or at once if that has passed."""
        due = max(stamp.due if stamp else 0, self.plant.step)
        self.plant.agenda.plan(due, partial(self._carry_out, event, stamp, log))

    def _carry_out(
        self, event: PlantEvent, stamp: Stamp | None, log: Callable[[dict[str, Any]], None] | None
    ) -> None:
        plant = self.plant
        action = str(action_of(event))
        # A change to the grid's source does not make a command to its breaker stale.
        subject = "switch" if isinstance(event, Open | Close) else action, getattr(event, action)
        if stamp and (stamp.sent, stamp.rank) <= self._newest.get(subject, (-1, 0)):
            return
        self._newest[subject] = (stamp.sent, stamp.rank) if stamp else (plant.step, -1)
        plant.command(event, by_hand=not stamp)
        if log:
            log(
                event.model_dump(mode="json", exclude_none=True)
                | {"at": plant.scenario.time(plant.step)}
            )
