"""A set of MQTT's topic filters, with their `+` and `#`."""

from collections.abc import Iterable
from functools import lru_cache

from paho.mqtt.client import topic_matches_sub

_matches = lru_cache(maxsize=100_000)(topic_matches_sub)


class Filters:
    def __init__(self, filters: Iterable[str] = ()) -> None:
        self.all = {*filters}
        self._wild = sorted(wanted for wanted in self.all if "+" in wanted or "#" in wanted)

    def covering(self, topic: str) -> str | None:
        """A filter that covers the topic: the topic itself, if that is one."""
        if topic in self.all:
            return topic
        for wanted in self._wild:
            if _matches(wanted, topic):
                return wanted
        return None

    def __contains__(self, topic: str) -> bool:
        return self.covering(topic) is not None
