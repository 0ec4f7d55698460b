"""A tick's commands, gathered until the dispatcher's word says that all are in."""

from typing import Generic, TypeVar

from .messages import Stamp, Tick, decode

Content = TypeVar("Content")


class Mailbox(Generic[Content]):
    """MQTT keeps order only within a topic, so the word counts the commands that it follows."""

    def __init__(self, run: str, receivers: list[str]) -> None:
        self.run, self._receivers = run, receivers
        self.word: Tick | None = None
        self._expected = -1
        self._commands: dict[int, tuple[str, Content, Stamp]] = {}

    def expect(self, step: int) -> None:
        self._expected, self.word, self._commands = step, None, {}

    def take_word(self, _topic: str, payload: bytes) -> None:
        word = decode(Tick, payload)
        self.check(word.run)
        if word.step == self._expected:
            self.word = word

    def take_command(self, receiver: str, content: Content, stamp: Stamp) -> None:
        if stamp.tick == self._expected:
            self._commands[stamp.serial] = receiver, content, stamp

    def check(self, run: str) -> None:
        if run != self.run:
            raise ValueError("it belongs to another run")

    def complete(self) -> bool:
        word = self.word
        return bool(
            word and len(self._commands) >= sum(word.commands.get(r, 0) for r in self._receivers)
        )

    def commands(self) -> list[tuple[str, Content, Stamp]]:
        return [self._commands[serial] for serial in sorted(self._commands)]
