"""Who may read and write which of a run's topics, on the embedded broker and on Mosquitto."""

import hmac
import json
import secrets
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from ..filters import Filters
from ..messages import COMMAND_BYTES
from ..topics import Topics


class Permission(NamedTuple):
    read: list[str]
    write: list[str]


def permissions(
    topics: Topics, agents: Mapping[str, list[str]], neighbours: Mapping[str, Iterable[str]]
) -> dict[str, Permission]:
    """By user. `agents` gives each agent user's inverters."""
    everything, commands = [f"{topics.root}/#"], [topics.every("command"), topics.plant_command]
    granted = {
        "plant": Permission(
            [topics.plant_command, topics.plant_tick, topics.dispatcher_status],
            [
                topics.plant_telemetry,
                topics.plant_status,
                topics.plant_layout,
                topics.plant_flows,
                topics.plant_result,
                topics.refusal(topics.plant_command),
            ],
        ),
        "dispatcher": Permission(
            everything,
            [
                *commands,
                topics.agents_tick,
                topics.plant_tick,
                topics.dispatcher_status,
                topics.observation,
                topics.refusal(topics.dispatcher_command),
            ],
        ),
        "operator": Permission(everything, [*commands, topics.dispatcher_command, topics.decision]),
        "health": Permission([], ["health"]),
    }
    for user, names in agents.items():
        heard = [topics.peer(other) for name in names for other in neighbours.get(name, ())]
        granted[user] = Permission(
            [topics.agents_tick, *map(topics.command, names), *dict.fromkeys(heard)],
            [
                topic(name)
                for topic in (topics.telemetry, topics.status, topics.peer)
                for name in names
            ]
            + [topics.refusal(topics.command(name)) for name in names],
        )
    return granted


class Logins:
    """A password for each role of one run. A guest, who has none, may send only bare commands."""

    def __init__(self, topics: Topics, granted: Mapping[str, Permission]) -> None:
        self._topics = topics
        self._writable = {user: Filters(permission.write) for user, permission in granted.items()}
        self._whole_run = Filters([f"{topics.root}/#"])
        self.passwords = {user: secrets.token_hex(16) for user in granted}

    def admits(self, user: str, password: bytes) -> bool:
        return user in self.passwords and hmac.compare_digest(
            password, self.passwords[user].encode()
        )

    def may_send(self, user: str | None, topic: str, payload: bytes) -> bool:
        if user:
            return topic in self._writable[user]
        if topic not in self._whole_run:
            return True
        if topic == self._topics.decision or topic not in self._writable["operator"]:
            return False
        if len(payload) > COMMAND_BYTES:
            return True
        # A payload that is too large or is no JSON object passes. Its receiver drops and counts it.
        with suppress(ValueError, TypeError, RecursionError):
            pairs = json.loads(payload, object_pairs_hook=list)
            return all(value is None for key, value in pairs if key == "stamp")
        return True
