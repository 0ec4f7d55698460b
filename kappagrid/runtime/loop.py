"""The event loop that every role runs on."""

import asyncio
import os
from collections.abc import Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any


def run_loop(main: Coroutine[Any, Any, None]) -> None:
    """Run on the selector loop, which aiomqtt needs on Windows too."""

    async def healthy() -> None:
        pulse = (
            asyncio.create_task(_pulse(Path(path)))
            if (path := os.environ.get("KAPPAGRID_HEALTH_FILE"))
            else None
        )
        try:
            await main
        finally:
            if pulse:
                pulse.cancel()

    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(healthy())


async def _pulse(path: Path) -> None:
    """Touch a file for as long as the loop turns, for a container's health check."""
    while True:
        with suppress(OSError):
            path.touch()
        await asyncio.sleep(1)
