"""The event loop that every role runs on, with its log and its health check."""

import asyncio
import itertools
import logging
import os
import sys
from collections.abc import Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

log = logging.getLogger("kappagrid.role")
log.addHandler(logging.NullHandler())
_FIRST_PROGRESS, _PROGRESS_EVERY = 10, 60


class Vitals(Protocol):
    def progress(self) -> str | None:
        """A line for the log, or None while the role has no part in a run."""


def log_as(title: str) -> None:
    """Send this process's log to standard error, with the time and the role on each line."""
    handler = logging.StreamHandler(sys.stderr)
    line = f"%(asctime)s {title.replace('%', '%%')}: %(message)s"
    handler.setFormatter(logging.Formatter(line, "%Y-%m-%d %H:%M:%S"))
    log_to(handler, logging.INFO)


def log_to(handler: logging.Handler, level: int) -> None:
    log.handlers, log.propagate = [handler], False
    log.setLevel(level)


def run_loop(main: Coroutine[Any, Any, None], role: Vitals | None = None) -> None:
    """Run on the selector loop, which aiomqtt needs on Windows too."""

    async def watched() -> None:
        pulse = asyncio.create_task(_pulse(role))
        try:
            await main
        finally:
            pulse.cancel()
            _set_health(False)

    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(watched())


async def _pulse(role: Vitals | None) -> None:
    seconds = itertools.count()
    while True:
        progress = role and role.progress()
        _set_health(not role or bool(progress))
        if progress and next(seconds) % _PROGRESS_EVERY == _FIRST_PROGRESS:
            log.info("%s", progress)
        await asyncio.sleep(1)


def _set_health(is_healthy: bool) -> None:
    """A container's health check looks for this file, and at its age."""
    if path := os.environ.get("KAPPAGRID_HEALTH_FILE"):
        with suppress(OSError):
            (Path(path).touch if is_healthy else Path(path).unlink)()
