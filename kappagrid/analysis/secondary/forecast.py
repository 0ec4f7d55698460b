"""What `kappagrid check` can tell of the secondary loop: at the start, and after the events."""

import time
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

from kappagrid.errors import InputError, RunError
from kappagrid.model.linear.modes import unstable_pole
from kappagrid.model.linear.operating_point import Policies
from kappagrid.model.linear.secondary.links import Links
from kappagrid.model.linear.secondary.refusal import NotIncluded
from kappagrid.model.linear.stepsize import is_small
from kappagrid.scenarios.schema.scenario import Scenario

from ..point import OperatingPoint, has_loop, linearised

_PATIENCE = 20.0
"""In s of wall time, for a policy that is slow."""
_MOST_MOMENTS, _MOST_WORK = 4, 20_000_000
"""The work is in steps times inverters, over all the runs up to those moments."""
_AFTERWARDS = 0.5
"""In s: the time for an event's command to arrive, or for its inverter to synchronise."""


@dataclass
class LoopForecast:
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    complete: bool = True
    """Whether all of the loop was looked at."""

    def leave_out(self, note: str) -> None:
        self.notes.append(note)
        self.complete = False


def loop_forecast(scenario: Scenario, policies: Policies) -> LoopForecast:
    found = LoopForecast()
    if not has_loop(scenario):
        return found
    if not is_small(scenario):
        found.leave_out("the microgrid is large; `kappagrid analyze` looks at its secondary loop")
        return found
    deadline, work = time.monotonic() + _PATIENCE, 0
    moments = _moments(scenario)
    for n, at in enumerate(moments):
        work += scenario.steps(at) * len(scenario.inverters)
        if n > _MOST_MOMENTS or work > _MOST_WORK:
            found.leave_out(
                f"the secondary loop was not checked at {at:g} s, to save time; "
                f"`kappagrid analyze --at {at:g}` does that"
            )
            break
        try:
            with linearised(scenario, at, policies, deadline - time.monotonic()) as point:
                _judge(point, at, found)
        except RunError as error:
            found.warnings.append(f"the run fails before {at:g} s: {error}")
        except InputError as error:
            found.leave_out(f"the secondary loop was not checked at {at:g} s: {error}")
            continue
        if found.warnings or (point.secondary.left_out and not point.secondary.loop):
            break
    found.notes = list(dict.fromkeys(found.notes))
    return found


def _moments(scenario: Scenario) -> list[float]:
    """The start, and then a time after each lasting change, from the last."""
    links = scenario.communication
    cuts = [*links.outages, *links.partitions, *(c for link in links.links for c in link.outages)]
    changes = {event.at for event in scenario.events}
    changes |= {cut.at for cut in cuts if cut.duration is None}
    times = [*sorted(t for t in changes if t < scenario.duration), scenario.duration]
    later = [round(t + _AFTERWARDS, 9) for t, end in pairwise(times) if t + _AFTERWARDS < end]
    return [0.0, *reversed(later)]


def _judge(point: OperatingPoint, at: float, found: LoopForecast) -> None:
    secondary, when = point.secondary, f"at {at:g} s" if at else "at the start"
    if not (point.linear and point.is_fed):
        found.leave_out(f"the secondary loop was not checked {when}, with no steady state")
    for text in secondary.left_out:
        if secondary.unsettled or secondary.failed:
            found.warnings.append(f"{when} {text}")
        else:
            found.leave_out(text)
    if not (loop := secondary.loop):
        return
    if at and point.approximations:
        found.notes.append(f"{when} {point.approximations[0]}")
    found.notes += [note[0].lower() + note[1:].rstrip(".") for note in loop.notes]
    where = f"`kappagrid analyze{f' --at {at:g}' if at else ''}`"
    if pole := unstable_pole(loop.poles):
        found.warnings.append(f"{when} the secondary loop is unstable, with {pole}; see {where}")
        return
    with suppress(NotIncluded):
        if pole := unstable_pole(loop.poles_with(Links(loop.scenario, at, slowest=True))):
            found.warnings.append(
                f"the secondary loop is unstable while a trace is at its longest delay, with {pole}"
            )
