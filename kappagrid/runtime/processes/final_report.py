"""How a run's verdict and its report reach a page that has no access to the result folder."""

import base64
import threading
import zlib
from contextlib import suppress

from kappagrid.broker.mqtt.address import Broker
from kappagrid.broker.mqtt.display import Ending
from kappagrid.broker.mqtt.messages import REPORT_BYTES, encode
from kappagrid.broker.mqtt.session import Session
from kappagrid.broker.mqtt.topics import Topics
from kappagrid.errors import RunError
from kappagrid.figures import page
from kappagrid.result import Result
from kappagrid.results.folder import REPORT

from .loop import run_loop

_MOST_VIOLATIONS = 5
_CONNECTING = 1.0


def ending_of(result: Result) -> Ending:
    report = ""
    with suppress(FileNotFoundError):
        text = page.without_scripts((result.folder / REPORT).read_text(encoding="utf-8"))
        report = base64.b64encode(zlib.compress(text.encode(), 1)).decode()
    return Ending(
        verdict=result.verdict or "failed",
        reason=result.summary.get("verdict_reason") or result.summary["failure"],
        trend=result.trend,
        violations=[found["text"] for found in result.violations[:_MOST_VIOLATIONS]],
        folder=result.folder.name,
        report=report if len(report) < REPORT_BYTES / 2 else "",
    )


def publish_ending(result: Result, broker: Broker, run_name: str) -> None:
    """The result is safe by now, so neither a failure nor Ctrl-C is an error here."""

    def publish() -> None:
        with suppress(RunError):
            run_loop(_publish(ending_of(result), broker, run_name))

    # In a notebook, the caller's thread already runs an event loop.
    (thread := threading.Thread(target=publish, daemon=True)).start()
    with suppress(KeyboardInterrupt):
        thread.join()


async def _publish(ending: Ending, broker: Broker, run_name: str) -> None:
    """The verdict goes first and alone, since a broker may refuse a large message."""
    topic = Topics(run_name).plant_result
    async with Session(broker, {}) as session:
        session.logs_outages = False
        await session.until(lambda: session.connected, _CONNECTING)
        session.publish(topic, encode(ending.model_copy(update={"report": ""})))
        if ending.report:
            session.publish(topic, encode(ending))
