"""The plant against the wall clock: how far its kernel runs at a time, and how it keeps pace."""

import time
from typing import Any

CHUNK = 0.005
"""Simulated seconds between two looks at the clock."""
LATE = 0.02
MOST_LAG = 0.25
"""Further behind than this, the run gives the time up rather than race to catch up."""
_LONGEST_RUN = 0.1
"""Wall seconds for which the kernel should at most keep the process from its connections."""
_FEWEST_STEPS = 16
_MOST_LISTED = 500


class Stride:
    """The steps in one run of the kernel: as many as it can take in the time allowed."""

    def __init__(self, steps: int) -> None:
        self.steps = steps

    def adapt(self, taken: int, seconds: float) -> None:
        if seconds > _LONGEST_RUN:
            self.steps = max(self.steps // 2, _FEWEST_STEPS)
        elif taken == self.steps:
            self.steps *= 2


class Pacer:
    def __init__(self) -> None:
        self._origin = time.monotonic()
        self._late = False
        self.summary: dict[str, Any] = {"overruns": 0, "worst_lag": 0.0, "given_up": 0.0}
        self.summary["overruns_at"] = []

    def pause(self, t: float) -> float:
        """How long to wait, now that the simulation has reached `t`."""
        lag = time.monotonic() - self._origin - t
        self.summary["overruns"] += lag > LATE and not self._late
        if lag > LATE and not self._late and self.summary["overruns"] <= _MOST_LISTED:
            self.summary["overruns_at"].append(t)
        self.summary["worst_lag"] = max(self.summary["worst_lag"], lag)
        self._late = lag > LATE
        if lag > MOST_LAG:
            self._origin += lag
            self.summary["given_up"] += lag
        return max(-lag, 0.0)
