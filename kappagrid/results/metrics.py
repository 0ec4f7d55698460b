"""A result's metrics: the plant's scores, the messages and the energy."""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from kappagrid.scenarios.schema.scenario import Scenario

from .energy import energy_and_cost
from .folder import SCORES
from .traffic import Traffic


def gather(
    scenario: Scenario, folder: Path, simulated: float, note: Callable[[str], None]
) -> dict[str, Any]:
    """A plant that was killed has left its scores as they were a moment before."""
    scores: dict[str, Any] = {"events": []}
    with suppress(OSError, ValueError):
        scores = json.loads((folder / SCORES).read_text(encoding="utf-8"))
    if (until := scores.pop("until", 0.0)) < simulated:
        note(f"the plant was cut off, and its scores reach only up to t = {until:g} s")
    entries = [scores["start"], *scores["events"]] if scores["events"] else []
    traffic = Traffic(folder, [entry["at"] for entry in entries])
    for entry, longest in zip(entries, traffic.longest_after, strict=True):
        entry["message_age"] = longest
    messages = traffic.figures(simulated)
    if entries:
        scores["run"]["message_age"] = messages["max_age"]
        if entries[1]["event"] == "whole run":
            entries[0]["message_age"] = messages["max_age"]
        if entries[-1].pop("has_the_rest", False):
            entries[-1]["event"] += ", and all later events"
            note(
                f"events happen at more than {len(entries) - 1:,} times, so those from "
                f"t = {entries[-1]['at']:g} s on share one entry, which has their worst figures"
            )
    for text in traffic.idle_tampering(scenario):
        note(text)
    return {**scores, "messages": messages, **energy_and_cost(scenario, folder)}
