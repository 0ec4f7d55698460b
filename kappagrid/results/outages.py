"""A result's account of the roles that were away during its run."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from .folder import OUTAGES

_CONSEQUENCES = {
    ("dispatcher", "absent"): "neither its policy nor a planned `dispatch` acted then",
    ("broker", "absent"): "no message passed then",
    ("agent", "absent"): "its bridge was blocked then",
}


def read_outages(folder: Path) -> list[dict[str, Any]]:
    """In the order in which they were noticed. One that never ended has no `to`."""
    found = {}
    with suppress(FileNotFoundError), (folder / OUTAGES).open("rb") as file:
        found = dict(json.loads(line) for line in file if line.endswith(b"\n"))
    return list(found.values())


def outage_notes(outages: list[dict[str, Any]], end: float) -> list[str]:
    """Notes on the outages that lasted in simulated time, and so changed the signals."""
    notes = []
    for (role, kind), consequence in _CONSEQUENCES.items():
        spans = [
            (outage["from"], end if outage["to"] is None else outage["to"])
            for outage in outages
            if (outage["role"], outage["kind"]) == (role, kind)
        ]
        if not (seconds := sum(max(stop - start, 0) for start, stop in spans)):
            continue
        when = f"from t = {spans[0][0]:g} to {spans[0][1]:g} s"
        if len(spans) > 1:
            when = f"{len(spans)} times, for {seconds:.4g} s in all, first {when}"
        elif spans == [(0, end)]:
            when = "for the whole run"
        notes.append(
            f"{'an' if role == 'agent' else 'the'} {role} was absent {when}; {consequence}"
        )
    return notes
