"""The live page's server: it shows what MQTT carries, and turns clicks into MQTT commands."""

import asyncio
import json
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import unquote

import uvicorn
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from kappagrid.broker.mqtt import messages
from kappagrid.broker.mqtt.address import Broker
from kappagrid.broker.mqtt.session import Session
from kappagrid.broker.mqtt.topics import Topics
from kappagrid.scenarios.files.explain import one_line
from kappagrid.scenarios.schema.base import Model

from .access import refusal
from .page import STATIC, plotly_script
from .watch import Watch

_REFRESH = 0.15
_LINGER, _LOST_AFTER = 1.0, 20.0
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
Endpoint = Callable[[Request], Awaitable[Response]]


class _Click(Model):
    """Exactly one of these is given."""

    inverter: messages.Command | None = None
    plant: dict[str, Any] | None = None
    dispatcher: messages.LinkCommand | None = None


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

    def app(self) -> Starlette:
        async def index(_: Request) -> Response:
            return FileResponse(STATIC / "dashboard.html", headers=_HEADERS)

        async def plotly(_: Request) -> Response:
            return FileResponse(plotly_script(), media_type="text/javascript")

        async def events(_: Request) -> Response:
            return StreamingResponse(
                self._events(), media_type="text/event-stream", headers=_HEADERS
            )

        return Starlette(
            routes=[
                Route("/", self._guarded(index)),
                Route("/events", self._guarded(events)),
                Route("/command", self._guarded(self._command), methods=["POST"]),
                Route("/plotly.js", plotly),
                Mount("/static", StaticFiles(directory=STATIC)),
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
        since, run, layout = -1.0, None, None
        while not self.closing:
            watch = self.watch
            fresh = (watch.status.run, watch.layout) != (run, layout)
            since = -1.0 if fresh else since
            run = watch.status.run
            layout = watch.layout
            snapshot: dict[str, Any] = (
                watch.snapshot(since)
                | {"broker": self.session.connected}
                | ({"layout": layout} if fresh else {})
            )
            since = max((point["t"] for point in snapshot["history"]), default=since)
            yield f"data: {json.dumps(snapshot)}\n\n"
            await asyncio.sleep(_REFRESH)

    async def _command(self, request: Request) -> Response:
        body = b""
        async for piece in request.stream():
            if len(body := body + piece) > messages.COMMAND_BYTES:
                return PlainTextResponse("The command is too large.", 413)
        try:
            topic, payload = self._message(_Click.model_validate_json(body))
        except ValueError as error:
            return PlainTextResponse(
                one_line(error) if isinstance(error, ValidationError) else str(error), 400
            )
        if not (self.watch.status.realtime and self.watch.status.state == "running"):
            return PlainTextResponse(
                "Only a run with --realtime takes commands, while it lasts.", 409
            )
        if not self.session.connected:
            return PlainTextResponse("The broker is out of reach.", 503)
        self.session.publish(topic, payload)
        return Response(status_code=204)

    def _message(self, click: _Click) -> tuple[str, bytes]:
        topics = self.watch.topics
        match click:
            case _Click(
                inverter=messages.Command(inverter=str(name)) as command,
                plant=None,
                dispatcher=None,
            ):
                return topics.command(name), json.dumps(command.content()).encode()
            case _Click(inverter=None, plant=dict() as event, dispatcher=None):
                return topics.plant_command, messages.encode_plant_command(
                    messages.plant_event(event), None
                )
            case _Click(inverter=None, plant=None, dispatcher=messages.LinkCommand() as link):
                return topics.dispatcher_command, messages.encode(link)
        raise ValueError("give one of inverter, plant and dispatcher")

    async def follow(self, run_name: str | None, end_with_run: bool) -> None:
        self.watch = Watch(Topics(run_name or await self._first_run()))
        async with Session(self.broker, self.watch.handlers()) as self.session:
            connected_at = time.monotonic()
            while True:
                await self.session.until(lambda: False, 0.25)
                now, state = time.monotonic(), self.watch.status.state
                connected_at = now if self.session.connected else connected_at
                patience = {"finished": _LINGER, "failed": _LINGER, "lost": _LOST_AFTER}.get(state)
                if end_with_run and (
                    now - connected_at > _LOST_AFTER
                    or (patience and now - self.watch.status_at > patience)
                ):
                    return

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
        await dashboard.follow(run_name, end_with_run)
    finally:
        dashboard.closing = server.should_exit = True
        await serving
