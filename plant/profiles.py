"""Following the profiles of loads, of sunshine and of prices."""

from collections.abc import Callable, Sequence
from functools import partial

from kappagrid.jit import Records
from kappagrid.vectors import Ramp, aim

from .agenda import AUTOMATIC, Agenda
from .kernel.demands import LOWEST_LEVEL
from .kernel.state import BranchState, DemandState

_SPARE_WEIGHT = 1.2


def follow(
    ramp: Ramp,
    points: Sequence[tuple[int, float]],
    agenda: Agenda,
    on_segment: Callable[[float, bool], None] | None = None,
) -> None:
    """Run a ramp through (step, value) points, in straight lines, holding the first and the last.

    `on_segment` is told each line's highest value, and whether that line begins with a jump.
    """

    def leave(n: int) -> None:
        now = agenda.now
        while n + 1 < len(points) and points[n + 1][0] <= now:
            n += 1
        value = points[n][1]
        ahead = n + (points[n][0] <= now)
        following = points[ahead : ahead + 1]
        end, target = following[0] if following else (now, value)
        aim(ramp, value, now, 0)
        aim(ramp, target, now, end - now)
        if on_segment:
            on_segment(max(value, target), n > 0 and points[n - 1][0] == points[n][0])
        if following:
            agenda.plan(end, partial(leave, n), AUTOMATIC)

    leave(0)


def restamp(demand: DemandState, branches: Records[BranchState], multiplier: float) -> bool:
    """Keep a varying load's weight in the matrix above its multiplier, and not far above.

    Returns whether the weight has changed, so that the matrix must be factorised again.
    """
    weights = branches["weight"][demand.branch : demand.branch + demand["count"]]
    needed = multiplier / LOWEST_LEVEL ** (1 - demand.exponent / 2)
    if weights[0] / 2 <= needed <= weights[0]:
        return False
    weights[:] = _SPARE_WEIGHT * needed
    return True
