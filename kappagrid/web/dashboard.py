"""The live page's server: it shows what MQTT carries, and turns clicks into MQTT commands."""

import asyncio
import json
import socket
import time
import zlib
from base64 import b64decode, b64encode
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import uvicorn
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import (
    FileResponse,
    HTMLResponse,
    PlainTextResponse,
    Response,
    StreamingResponse,
)
from starlette.routing import Route

from kappagrid.broker.mqtt import messages
from kappagrid.broker.mqtt.address import Broker
from kappagrid.broker.mqtt.display import Ending
from kappagrid.broker.mqtt.session import Session
from kappagrid.broker.mqtt.topics import Topics
from kappagrid.figures import page
from kappagrid.figures.diagram import drawings
from kappagrid.scenarios.files.explain import one_line

from .access import refusal
from .commands import Click
from .watch import Watch

STATIC = Path(__file__).with_name("static")
_REFRESH = 0.2
_LINGER = 2.0
_RETRY = 0.4
"""In s: how long a page waits before it tries to connect again."""
_TYPES = {".js": "text/javascript", ".css": "text/css"}
"""Python's own table follows the registry on Windows, which may call a script plain text."""
Endpoint = Callable[[Request], Awaitable[Response]]


@cache
def _headers() -> dict[str, str]:
    """The report comes over MQTT, so no script in it may run but our own."""
    digests = (b64encode(sha256(code.encode()).digest()).decode() for code in page.scripts())
    hashes = " ".join(f"'sha256-{digest}'" for digest in digests)
    return {
        "Content-Security-Policy": f"default-src 'self'; script-src 'self' {hashes}; "
        "style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'none'; "
        "form-action 'none'; base-uri 'none'",
        "Referrer-Policy": "same-origin",
        "Cache-Control": "no-store",
    }


def _report_of(ending: Ending) -> str | None:
    with suppress(ValueError, zlib.error):
        packed = b64decode(ending.report)
        if text := zlib.decompressobj().decompress(packed, 4 * messages.REPORT_BYTES).decode():
            return page.with_scripts(text)
    return None


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are for the role that owns the loop."""
        yield


class Dashboard:
    def __init__(self, broker: Broker, token: str | None) -> None:
        self.broker, self.token = broker, token
        self.watch = Watch(Topics(""))
        self.session = Session(broker, {})
        self.closing = False
        self.shown_at: float | None = None
        self.reported_at: float | None = None

    def app(self) -> Starlette:
        files = {
            path.name: path
            for path in (*STATIC.iterdir(), *page.STATIC.iterdir())
            if path.suffix in _TYPES
        }

        async def index(_: Request) -> Response:
            return FileResponse(STATIC / "dashboard.html", 200, _headers(), "text/html")

        async def static(request: Request) -> Response:
            if not (path := files.get(request.path_params["name"])):
                return PlainTextResponse("There is no such file.", 404)
            return FileResponse(path, 200, {"Cache-Control": "no-cache"}, _TYPES[path.suffix])

        async def plotly(_: Request) -> Response:
            return FileResponse(page.plotly_script(), media_type=_TYPES[".js"])

        async def events(_: Request) -> Response:
            return StreamingResponse(self._events(), 200, _headers(), "text/event-stream")

        return Starlette(
            routes=[
                Route("/", self._guarded(index)),
                Route("/events", self._guarded(events)),
                Route("/command", self._guarded(self._command), methods=["POST"]),
                Route("/report", self._guarded(self._report)),
                Route("/plotly.js", plotly),
                Route("/static/{name}", static),
            ]
        )

    def _guarded(self, endpoint: Endpoint) -> Endpoint:
        async def guarded(request: Request) -> Response:
            if refused := refusal(
                request.headers,
                request.query_params.get("token", ""),
                self.token,
                request.method == "POST",
            ):
                return PlainTextResponse(refused[1], refused[0])
            return await endpoint(request)

        return guarded

    async def _events(self) -> AsyncIterator[str]:
        """Each is the whole state. The layout, the log and the curves come only as they change."""
        since, run, layout, logged = -1.0, None, None, None
        yield f"retry: {1000 * _RETRY:.0f}\n\n"
        while not self.closing:
            watch = self.watch
            fresh = (watch.status.run, watch.layout) != (run, layout)
            since = -1.0 if fresh else since
            run = watch.status.run
            layout = watch.layout
            snapshot: dict[str, Any] = watch.snapshot(since) | {"broker": self.session.connected}
            if fresh:
                snapshot["layout"] = layout and layout.model_dump() | {"drawings": drawings(layout)}
            if fresh or logged != watch.journal.version:
                snapshot["log"], logged = watch.journal.entries(), watch.journal.version
            since = max((point["t"] for point in snapshot["history"]), default=since)
            self.shown_at = time.monotonic() if self.shown_at is None else self.shown_at
            yield f"data: {json.dumps(snapshot)}\n\n"
            await asyncio.sleep(_REFRESH)

    async def _report(self, _: Request) -> Response:
        if not (report := self.watch.ending and _report_of(self.watch.ending)):
            return PlainTextResponse("There is no report until the run has ended.", 404)
        self.reported_at = time.monotonic()
        return HTMLResponse(report, headers=_headers())

    async def _command(self, request: Request) -> Response:
        body = b""
        async for piece in request.stream():
            if len(body := body + piece) > messages.COMMAND_BYTES:
                return PlainTextResponse("The command is too large.", 413)
        try:
            click = Click.model_validate_json(body)
            batch = click.batch(self.watch)
        except ValueError as error:
            return PlainTextResponse(
                one_line(error) if isinstance(error, ValidationError) else str(error), 400
            )
        if obstacle := click.obstacle(self.watch):
            return PlainTextResponse(obstacle, 409)
        if not self.session.connected:
            return PlainTextResponse("The broker is out of reach.", 503)
        for topic, payload in batch:
            self.session.publish(topic, payload)
        return Response(status_code=204)

    async def hand_over_report(self) -> None:
        """Stay for as long as an open page needs to find the server again, and take the report."""
        began = time.monotonic()
        while True:
            end = began + _LINGER if self.shown_at is None else self.shown_at + 2 * _LINGER
            if time.monotonic() > (self.reported_at + 2 * _RETRY if self.reported_at else end):
                return
            await asyncio.sleep(0.05)

    async def follow(self, run_name: str | None, end_with_run: bool) -> None:
        self.watch = Watch(Topics(run_name or await self._first_run()))
        async with Session(self.broker, self.watch.handlers()) as self.session:
            await self.session.until(
                lambda: end_with_run and self.watch.is_over(self.session.reachable), float("inf")
            )

    async def _first_run(self) -> str:
        names: list[str] = []

        def take(topic: str, payload: bytes) -> None:
            if messages.decode(messages.Status, payload).state in ("waiting", "running"):
                names.append(unquote(topic.split("/")[1]))

        async with Session(self.broker, {"kappagrid/+/plant/status": take}) as self.session:
            await self.session.until(lambda: names, float("inf"))
        return names[0]


async def serve_dashboard(
    broker: Broker,
    run_name: str | None,
    listener: socket.socket,
    token: str | None,
    end_with_run: bool = False,
) -> None:
    dashboard = Dashboard(broker, token)
    await _serve(dashboard, listener, dashboard.follow(run_name, end_with_run))


async def serve_ending(ending: Ending, listener: socket.socket, token: str | None) -> None:
    """Serve the verdict and the report briefly, once the run's own dashboard has ended."""
    dashboard = Dashboard(Broker("127.0.0.1", 0), token)
    dashboard.watch.ending = ending
    await _serve(dashboard, listener, dashboard.hand_over_report())


async def _serve(dashboard: Dashboard, listener: socket.socket, work: Awaitable[None]) -> None:
    server = _Server(
        uvicorn.Config(
            dashboard.app(),
            log_level="critical",
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=1,
        )
    )
    serving = asyncio.create_task(server.serve([listener]))
    try:
        await work
    finally:
        dashboard.closing = server.should_exit = True
        await serving
