"""What can begin an entry of the scores."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from kappagrid.errors import first_few
from kappagrid.scenarios.schema.events import Dispatch, PlantEvent, describe, end_of
from kappagrid.scenarios.schema.links import Channel, Partition, Span, Tamper
from kappagrid.scenarios.schema.scenario import Scenario

_MOST_REPEATS = 1000


class Cause(NamedTuple):
    words: str
    keys: dict[str, Any]
    """As a scenario or a command would give it."""
    lasts: float = 0.0
    """The time that its ramp or its fault takes."""
    is_repeat: bool = False
    """What keeps coming back is part of the motion that the verdict judges."""
    by_hand: bool = False
    is_sequel: bool = False
    """It does not stop the clock of an earlier event that has not settled."""


def of_event(event: Dispatch | PlantEvent, by_hand: bool = False) -> Cause:
    keys = event.model_dump(mode="json", exclude={"at"}, exclude_defaults=True)
    return Cause(describe(event), keys, end_of(event) - event.at, by_hand=by_hand)


def of_dispatch(line: dict[str, Any]) -> Cause | None:
    """A command by hand, as its agent reports it. One that changes nothing is no event."""
    try:
        event = Dispatch.model_validate({key: line[key] for key in line.keys() - {"by_hand"}})
    except ValueError:
        return None
    return of_event(event, by_hand=True)


def of_dispatcher_command(asked: dict[str, Any]) -> Cause | None:
    """A request by hand to reclose a breaker, or to cut a link."""
    if "reclose" in asked and not asked.get("cancel"):
        return Cause(f"reclose {asked['reclose']}", asked, by_hand=True)
    if not asked.get("cut"):
        return None
    ends = f"{asked.get('link')} ↔ {asked.get('to', 'dispatcher')}"
    return Cause(f"outage of {ends if 'link' in asked else 'all links'}", asked, by_hand=True)


def _links(rule: Channel) -> str:
    ends = getattr(rule, "sender", None), getattr(rule, "receiver", None)
    return " → ".join(end or "all" for end in ends) if any(ends) else "all links"


def _words(span: Span, rule: Channel) -> str:
    if isinstance(span, Partition):
        return f"partition of {first_few(span.members, 3)}"
    what = f"tampering with {span.value} on" if isinstance(span, Tamper) else "outage of"
    return f"{what} {_links(rule)}"


def of_links(scenario: Scenario) -> Iterator[tuple[float, Cause]]:
    """The starts of outages and of tampering. What holds from t = 0 on is no event."""
    links = scenario.communication
    spans: list[tuple[Span, Channel]] = [(span, links) for span in links.partitions]
    spans += [(span, rule) for _, rule in links.rules() for span in (*rule.outages, *rule.tamper)]
    for span, rule in spans:
        keys = span.model_dump(mode="json", exclude={"at"}, exclude_defaults=True)
        for n, (start, _) in enumerate(islice(span.occurrences(math.inf), _MOST_REPEATS)):
            if start:
                yield start, Cause(_words(span, rule), keys, is_repeat=n > 0, is_sequel=True)
