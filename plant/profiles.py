"""Following the profiles of loads, of sunshine and of prices."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from kappagrid.broker.fastlink.buffers import NEVER
from kappagrid.compiler.jit import Records
from kappagrid.compiler.vectors import Ramp, aim

from .agenda import AUTOMATIC, Agenda
from .kernel.state import BranchState, Clock, DemandState

_SPARE_WEIGHT = 1.2
_TURNS_OF_A_CORNER, _TURNS_OF_A_JUMP = 2, 12
"""How often a stable microgrid's signals may turn round after each."""


class Profiles:
    """It also notes how they move, so that a run which follows them is not said to oscillate."""

    def __init__(self, agenda: Agenda, clock: Clock) -> None:
        self._agenda, self._clock = agenda, clock
        self.moving_until = -NEVER
        """The step up to which some profile is known to change."""
        self._last_corner = -1, 0
        self._acting: list[tuple[Sequence[tuple[int, float]], float]] = []

    def follow(
        self,
        ramp: Ramp,
        points: Sequence[tuple[int, float]],
        watts: float,
        on_segment: Callable[[float, bool], None] | None = None,
    ) -> None:
        """Run a ramp through (step, value) points in straight lines. It holds the first and last.

        `on_segment` is told each line's highest value, and whether that line begins with a jump.
        A change of 1 moves `watts`: 0 if the microgrid cannot feel it, and infinite if not known.
        """
        agenda, acts = self._agenda, watts > 0
        self._acting += [(points, watts)] * acts

        def leave(n: int, bend: float) -> None:
            now, slope = agenda.now, float(ramp["slope"])
            while n + 1 < len(points) and points[n + 1][0] <= now:
                n += 1
            value = points[n][1]
            ahead = n + (points[n][0] <= now)
            following = points[ahead : ahead + 1]
            end, target = following[0] if following else (now, value)
            jumps = bool(now) and value != ramp["target"]
            aim(ramp, value, now, 0)
            aim(ramp, target, now, end - now)
            if on_segment:
                on_segment(max(value, target), n > 0 and points[n - 1][0] == points[n][0])
            if acts and (jumps or target != value):
                self.moving_until = max(self.moving_until, now if target == value else end)
            # A smooth curve in many points turns a signal no more often than it does in a few.
            change = float(ramp["slope"]) - slope
            is_corner = change and (change * bend <= 0 or slope * ramp["slope"] <= 0)
            if acts and (jumps or is_corner):
                self._count(_TURNS_OF_A_JUMP if jumps else _TURNS_OF_A_CORNER)
            if following:
                agenda.plan(end, partial(leave, n, change or bend), AUTOMATIC)

        leave(0, 0.0)

    def moved(self, since: float) -> float:
        """The sum of the profiles' ranges from that step on, in watts."""
        total, ends = 0.0, [since, self._agenda.now]
        for points, watts in self._acting:
            steps, values = np.transpose(points)
            within = values[(ends[0] <= steps) & (steps <= ends[1])]
            if extent := np.ptp(np.r_[within, np.interp(ends, steps, values)]):
                total += watts * extent
        return total

    def _count(self, turns: int) -> None:
        """Corners of several profiles at one step count as the worst of them."""
        step, counted = self._last_corner
        counted *= step == self._agenda.now
        self._clock.explained_turns += max(turns - counted, 0)
        self._last_corner = self._agenda.now, max(turns, counted)


def restamp(demand: DemandState, branches: Records[BranchState], multiplier: float) -> bool:
    """Keep a varying load's weight in the matrix above its multiplier, and not far above.

    Returns whether the weight has changed, so that the matrix must be factorised again.
    """
    weights = branches["weight"][demand.branch : demand.branch + demand["count"]]
    needed = multiplier * demand.most_factor
    if weights[0] / 2 <= needed <= weights[0]:
        return False
    weights[:] = _SPARE_WEIGHT * needed
    return True
