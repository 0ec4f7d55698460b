"""Holding simulated time to the wall clock."""

import time

CHUNK = 0.005
"""Simulated seconds between two looks at the clock."""
LATE = 0.02
MOST_LAG = 0.25
"""Further behind than this, the run gives the time up rather than race to catch up."""


class Pacer:
    def __init__(self) -> None:
        self._origin = time.monotonic()
        self._late = False
        self.summary = {"overruns": 0, "worst_lag": 0.0, "given_up": 0.0}

    def pause(self, t: float) -> float:
        """How long to wait, now that the simulation has reached `t`."""
        lag = time.monotonic() - self._origin - t
        self.summary["overruns"] += lag > LATE and not self._late
        self.summary["worst_lag"] = max(self.summary["worst_lag"], lag)
        self._late = lag > LATE
        if lag > MOST_LAG:
            self._origin += lag
            self.summary["given_up"] += lag
        return max(-lag, 0.0)
