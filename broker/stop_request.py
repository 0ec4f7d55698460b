"""A signal to an agent or to the dispatcher, which may be the end of the whole run."""

import time

from kappagrid.errors import RunError


class Stopped(RunError):
    """A role was told to stop, and its run goes on without it."""


class StopRequest:
    """Where all roles are stopped together, the plant should be the one that ends the run.

    So the others carry on for a moment, and leave by themselves only if it does not.
    """

    def __init__(self) -> None:
        self.signal: str | None = None
        self._due_at = 0.0

    def give(self, signal: str, grace: float) -> None:
        """A second request takes effect at once."""
        self._due_at = time.monotonic() + (0 if self.signal else grace)
        self.signal = signal

    def check(self, who: str) -> None:
        if self.signal and time.monotonic() >= self._due_at:
            raise Stopped(f"{who} was stopped by {self.signal}")
