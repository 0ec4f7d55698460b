"""What other clients ask of the dispatcher in real time: delays, cut links and reclosing."""

from collections.abc import Callable
from typing import Any

from kappagrid.broker.mqtt.messages import Command, LinkCommand, Observation, Reclose, Switch
from kappagrid.errors import suggest
from kappagrid.scenarios.schema.secondary import DISPATCHER

from .core import Dispatcher
from .recloser import Reclosing


class OperatorCommands:
    def __init__(self, core: Dispatcher, refuse: Callable[[str], None]) -> None:
        """`refuse` is told why a reclosing was given up."""
        self.core, self._refuse = core, refuse
        self.cut: set[tuple[str, str]] = set()
        self._applied: list[dict[str, Any]] = []
        self._reclosing: Reclosing | None = None
        self._left_over: list[Command] = []
        self._policy_sets_offsets = False

    def take(self, command: LinkCommand | Reclose) -> None:
        """Raises ValueError with the reason for a refusal."""
        if isinstance(command, LinkCommand):
            self._change_links(command)
        else:
            self._reclose(command)
        self._applied.append(command.model_dump(exclude_defaults=True))

    def take_applied(self) -> list[dict[str, Any]]:
        """The commands since the last call."""
        applied, self._applied = self._applied, []
        return applied

    @property
    def reclosing(self) -> dict[str, str]:
        reclosing = self._reclosing
        return {reclosing.breaker: reclosing.doing} if reclosing and reclosing.doing else {}

    @property
    def pauses_policy(self) -> bool:
        """A policy that restores the frequency would fight the steering, and wind up."""
        reclosing = self._reclosing
        is_steering = reclosing and reclosing.doing and reclosing.before
        return bool(is_steering and self._policy_sets_offsets)

    def add_to(self, seen: Observation, decided: list[Command | Switch]) -> list[Command | Switch]:
        """The policy's commands of this tick, and then those of a reclosing."""
        if not (reclosing := self._reclosing):
            return decided
        if not self.pauses_policy:
            self._policy_sets_offsets = any(
                isinstance(c, Command) and c.frequency_offset is not None for c in decided
            )
        left_over, self._left_over = self._left_over, []
        if reclosing.doing:
            steering = [*reclosing.step(seen)]
            if reclosing.failure:
                self._refuse(f"'{reclosing.breaker}' stays open: {reclosing.failure}")
            return [*left_over, *decided, *steering]
        if not (fading := reclosing.fade(at_once=self._policy_sets_offsets)):
            self._reclosing = None
        return [*fading, *decided]

    def _change_links(self, command: LinkCommand) -> None:
        core, far = self.core, command.to or DISPATCHER
        if command.link not in (None, *core.up):
            raise ValueError(
                f"there is no link '{command.link}'; {suggest(str(command.link), list(core.up))}"
            )
        for name in [command.link] if command.link else core.up:
            if not (links := core.links_between(name, far)):
                raise ValueError(f"there is no link between '{name}' and '{far}'")
            for link in links:
                link.delay = link.delay if command.delay is None else command.delay
                link.is_cut = link.is_cut if command.cut is None else command.cut
            (self.cut.add if links[0].is_cut else self.cut.discard)(
                (min(name, far), max(name, far))
            )

    def _reclose(self, command: Reclose) -> None:
        name, names, reclosing = command.reclose, self.core.scenario.two_sided, self._reclosing
        if name not in names:
            raise ValueError(
                f"there is no grid, generator, line or transformer '{name}'; {suggest(name, names)}"
            )
        if command.cancel:
            if not (reclosing and name in self.reclosing):
                raise ValueError(f"'{name}' is not being reclosed")
            reclosing.is_cancelled = True
        elif reclosing and reclosing.doing:
            raise ValueError(f"'{reclosing.breaker}' is being reclosed; wait for it, or cancel it")
        else:
            self._left_over = reclosing.fade(at_once=True) if reclosing else []
            self._reclosing = Reclosing(
                self.core.scenario, name, reclosing.before if reclosing else {}
            )
