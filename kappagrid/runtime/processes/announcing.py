"""Telling dashboards how a run has ended, once its result is written."""

import threading
from contextlib import suppress

from kappagrid.broker.listening import listen
from kappagrid.broker.mqtt.address import Broker
from kappagrid.errors import InputError, RunError
from kappagrid.result import Result

from .loop import run_loop


def announce(
    result: Result,
    run_name: str,
    broker: Broker | None,
    dashboard: tuple[str, int] | None = None,
    token: str | None = None,
) -> None:
    """On an outside broker, and at the address of the run's own dashboard, which has ended.

    The result is safe by now, so neither a failure nor Ctrl-C is an error here.
    """

    def tell() -> None:
        from kappagrid.web.ending import ending_of, publish_ending

        ending = ending_of(result)
        with suppress(RunError):
            if broker:
                run_loop(publish_ending(ending, broker, run_name))
        with suppress(InputError, RunError):
            if dashboard:
                from kappagrid.web.dashboard import serve_ending

                run_loop(serve_ending(ending, listen(*dashboard, "the dashboard"), token))

    if broker or dashboard:
        # In a notebook, the caller's thread already runs an event loop.
        (thread := threading.Thread(target=tell, daemon=True)).start()
        with suppress(KeyboardInterrupt):
            thread.join()
