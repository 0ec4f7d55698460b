"""A tick's commands, gathered until the dispatcher's `Tick` says that all have come."""

from typing import Generic, TypeVar

from .messages import Stamp, Tick, decode

Content = TypeVar("Content")


class Mailbox(Generic[Content]):
    """MQTT keeps order only within a topic, so the `Tick` says how many commands belong to it."""

    def __init__(self, run: str, receivers: list[str]) -> None:
        self.run, self._receivers = run, receivers
        self.tick: Tick | None = None
        self._expected = -1
        self._commands: dict[int, tuple[str, Content, Stamp]] = {}

    def expect(self, step: int) -> None:
        self._expected, self.tick, self._commands = step, None, {}

    def take_tick(self, _topic: str, payload: bytes) -> None:
        tick = decode(Tick, payload)
        self.check(tick.run)
        if tick.step == self._expected:
            self.tick = tick

    def take_command(self, receiver: str, content: Content, stamp: Stamp) -> None:
        if stamp.tick == self._expected:
            self._commands[stamp.serial] = receiver, content, stamp

    def check(self, run: str) -> None:
        if run != self.run:
            raise ValueError("it belongs to another run")

    def complete(self) -> bool:
        tick = self.tick
        return bool(
            tick and len(self._commands) >= sum(tick.commands.get(r, 0) for r in self._receivers)
        )

    def commands(self) -> list[tuple[str, Content, Stamp]]:
        return [self._commands[serial] for serial in sorted(self._commands)]
