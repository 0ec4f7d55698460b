"""Points that divide each cycle evenly, for means and phasors that have no ripple.

A cycle is seldom a whole number of steps. So each point is interpolated from the two steps around
it, and a kernel takes them like this:

    while step >= sampler.due:
        pending += weight(sampler, step) * value
        if is_complete(sampler, step):
            points[sampler.count % POINTS], pending = pending, 0
        move_on(sampler, step)
"""

import math

from .jit import KernelRecord, inline

POINTS = 16


class Sampler(KernelRecord):
    spacing: float  # steps from one point to the next, at least 1
    count: int  # the number of the point that is being taken
    due: int  # the next step that adds to it


@inline
def weight(sampler: Sampler, step: int) -> float:
    share: float = 1.0 - abs(sampler.count * sampler.spacing - step)
    return share


@inline
def is_complete(sampler: Sampler, step: int) -> bool:
    return bool(step >= sampler.count * sampler.spacing)


@inline
def move_on(sampler: Sampler, step: int) -> None:
    if is_complete(sampler, step):
        sampler.count += 1
        sampler.due = math.floor(sampler.count * sampler.spacing)
    else:
        sampler.due = step + 1
