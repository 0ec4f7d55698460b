"""A time limit that a pause of this process does not use up.

After Ctrl-Z or a laptop's sleep, the clock has moved on, but nobody else has been late.
"""

import time

LOOK = 0.25
"""Whoever waits looks at least this often, in seconds. A longer gap was a pause."""


class Patience:
    def __init__(self) -> None:
        self.renew()

    def renew(self) -> None:
        self._waited, self._looked_at = 0.0, time.monotonic()

    def waited(self) -> float:
        """The seconds since it was renewed, without the pauses."""
        now = time.monotonic()
        self._waited += min(now - self._looked_at, 1.2 * LOOK)
        self._looked_at = now
        return self._waited
