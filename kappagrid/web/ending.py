"""How a run's verdict and its report reach a page that has no access to the result folder."""

import base64
import zlib
from contextlib import suppress

from kappagrid.broker.mqtt.address import Broker
from kappagrid.broker.mqtt.display import Ending
from kappagrid.broker.mqtt.messages import REPORT_BYTES, encode
from kappagrid.broker.mqtt.session import Session
from kappagrid.broker.mqtt.topics import Topics
from kappagrid.figures import page
from kappagrid.result import Result
from kappagrid.results.folder import REPORT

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


def report_of(ending: Ending) -> str | None:
    with suppress(ValueError, zlib.error):
        packed = base64.b64decode(ending.report)
        if text := zlib.decompressobj().decompress(packed, 4 * REPORT_BYTES).decode():
            return page.with_scripts(text)
    return None


async def publish_ending(ending: Ending, broker: Broker, run_name: str) -> None:
    """The verdict goes first and alone, since a broker may refuse a large message."""
    topic = Topics(run_name).plant_result
    async with Session(broker, {}) as session:
        session.logs_outages = False
        await session.until(lambda: session.connected, _CONNECTING)
        session.publish(topic, encode(ending.model_copy(update={"report": ""})))
        if ending.report:
            session.publish(topic, encode(ending))
