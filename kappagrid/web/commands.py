"""From what the page asks for to MQTT commands, or to the reason why no role would take them."""

import json
from typing import Any

from kappagrid.broker.mqtt import messages
from kappagrid.broker.mqtt.client import Batch
from kappagrid.errors import suggest
from kappagrid.scenarios.schema.base import Model

from .watch import Watch


class Click(Model):
    """Exactly one of these is given."""

    inverter: messages.Command | None = None
    inverters: list[messages.Command] | None = None
    plant: dict[str, Any] | None = None
    dispatcher: dict[str, Any] | None = None

    @property
    def commands(self) -> list[messages.Command]:
        return [self.inverter] if self.inverter else self.inverters or []

    def batch(self, watch: Watch) -> Batch:
        """Raises ValueError."""
        topics = watch.topics
        if sum(value is not None for value in vars(self).values()) != 1:
            raise ValueError("give one of inverter, inverters, plant and dispatcher")
        if self.plant is not None:
            event = messages.plant_event(self.plant)
            return [(topics.plant_command, messages.encode_plant_command(event, None))]
        if self.dispatcher is not None:
            command = messages.decode_dispatcher_command(json.dumps(self.dispatcher).encode())
            return [
                (topics.dispatcher_command, command.model_dump_json(exclude_defaults=True).encode())
            ]
        names = [unit.name for unit in watch.layout.inverters] if watch.layout else None
        for name in (command.inverter or "" for command in self.commands):
            if names is not None and name not in names:
                raise ValueError(f"there is no inverter '{name}'; {suggest(name, names)}")
        return [
            (topics.command(command.inverter or ""), json.dumps(command.content()).encode())
            for command in self.commands
        ]

    def obstacle(self, watch: Watch) -> str | None:
        """Why the command would reach nobody, if that is so."""
        if not watch.status.realtime:
            return "Only a run with --realtime takes commands."
        if watch.status.state != "running":
            return f"The run takes no commands, as the plant is {watch.status.state}."
        if self.dispatcher is not None and watch.dispatcher_state() != "running":
            return "The dispatcher is absent, and only it can change a link or reclose a breaker."
        absent = [command.inverter for command in self.commands if command.inverter in watch.absent]
        if absent and len(absent) == len(self.commands):
            return f"The agent of {absent[0]} is absent."
        return None
