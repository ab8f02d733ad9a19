"""The page's server, in a thread and an event loop of its own.

A browser asks for each frame over a WebSocket once it has drawn the last, so nothing queues up for
a slow one. All browsers share one frame.
"""

import asyncio
import contextlib
import json
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from threading import Thread
from typing import Any, Protocol

from aiohttp import web
from aiohttp.typedefs import Handler

from coldloop.dashboard import prometheus
from coldloop.dashboard.access import HEADERS, PageAccess
from coldloop.dashboard.board import Board
from coldloop.dashboard.view import view
from coldloop.errors import InputError

WATCHABLE_SPEED = 10.0
MOST_VIEWERS = 32
_MOST_BODY_BYTES = 4096
_REFRESH_S = 0.4
_MOST_CPU_SHARE = 0.03
_FAREWELL_S = 2.0
_STATIC = Path(__file__).with_name("static")
# The system's own table of types may be wrong, and a browser runs no module that is mislabelled.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


class TooManyOrdersError(InputError):
    """An order came too soon after others of its kind."""


class Source(Protocol):
    """A trial or a replay. The server calls it from its own thread."""

    board: Board

    def describe(self) -> dict[str, Any]:
        """What the page shows besides the board."""

    def control(self, order: object) -> None:
        """Carry out a viewer's order, or raise InputError."""


class _Rationed:
    """Text that is rebuilt so seldom that it takes little of the interpreter from control."""

    def __init__(self, build: Callable[[], str]) -> None:
        self.build = build
        self.period_s = _REFRESH_S
        self._text, self._built_s, self._cost_s = "", -math.inf, 0.0

    def get(self) -> str:
        if time.monotonic() >= self._built_s + self.period_s:
            self._built_s, used_s = time.monotonic(), time.thread_time()
            self._text = self.build()
            # The cheaper of two builds: one may have paid for a garbage collection.
            before_s, self._cost_s = self._cost_s, time.thread_time() - used_s
            self.period_s = max(_REFRESH_S, min(before_s, self._cost_s) / _MOST_CPU_SHARE)
        return self._text


class _Routes:
    """What the server answers: the page's files, frames, metrics and orders."""

    def __init__(self, source: Source, access: PageAccess) -> None:
        self._source, self._access = source, access
        self._viewers: dict[web.WebSocketResponse, asyncio.Transport | None] = {}
        self._frame = _Rationed(self._build_frame)
        self._metrics = _Rationed(lambda: prometheus.exposition(source.board.copy()))
        self._files = {
            f"/{path.relative_to(_STATIC).as_posix()}": (path.read_bytes(), _TYPES[path.suffix])
            for path in _STATIC.rglob("*")
            if path.suffix in _TYPES
        }
        self._files["/"] = self._files.pop("/index.html")

    async def serve(self, closing: asyncio.Event) -> None:
        @web.middleware
        async def check_origin(request: web.Request, handler: Handler) -> web.StreamResponse:
            self._access.check_origin(request)
            return await handler(request)

        app = web.Application(middlewares=[check_origin], client_max_size=_MOST_BODY_BYTES)
        app.add_routes(web.get(path, self._file) for path in self._files)
        app.router.add_get("/frames", self._frames)
        app.router.add_get("/metrics", self._scrape)
        app.router.add_get("/control", self._may_control)
        app.router.add_post("/control", self._control)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
        await runner.setup()
        try:
            await web.SockSite(runner, self._access.socket).start()
            await closing.wait()
            await self._say_farewell()
        finally:
            await runner.cleanup()

    def _build_frame(self) -> str:
        frame = self._source.describe() | {"trial": view(self._source.board.copy())}
        frame["period_s"] = self._frame.period_s
        return json.dumps(frame, separators=(",", ":"), allow_nan=False)

    async def _file(self, request: web.Request) -> web.Response:
        body, kind = self._files[request.path]
        return web.Response(body=body, content_type=kind, charset="utf-8", headers=HEADERS)

    async def _scrape(self, request: web.Request) -> web.Response:
        body = self._metrics.get().encode(errors="replace")
        return web.Response(body=body, headers=HEADERS | {"Content-Type": prometheus.CONTENT_TYPE})

    async def _may_control(self, request: web.Request) -> web.Response:
        self._access.check_token(request)
        return web.Response(status=204, headers=HEADERS)

    async def _control(self, request: web.Request) -> web.Response:
        self._access.check_token(request)
        try:
            self._source.control(json.loads(await request.read()))
        except TooManyOrdersError as error:
            raise web.HTTPTooManyRequests(text=str(error)) from None
        except InputError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        except (ValueError, RecursionError):
            raise web.HTTPBadRequest(text="An order is one JSON object.") from None
        return web.Response(status=204, headers=HEADERS)

    async def _frames(self, request: web.Request) -> web.WebSocketResponse:
        if len(self._viewers) >= MOST_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"{MOST_VIEWERS} pages are open; close one.")
        viewer = web.WebSocketResponse(compress=False, heartbeat=30, max_msg_size=64)
        await viewer.prepare(request)
        self._viewers[viewer] = request.transport
        try:
            with contextlib.suppress(ConnectionError):
                async for _ in viewer:
                    await viewer.send_str(self._frame.get())
                    await asyncio.sleep(self._frame.period_s)
        finally:
            del self._viewers[viewer]
        return viewer

    async def _say_farewell(self) -> None:
        """Every open page gets the last state unasked, since it can never ask again."""
        frame = self._frame.build()

        async def tell(viewer: web.WebSocketResponse) -> None:
            transport = self._viewers.get(viewer)
            try:
                async with asyncio.timeout(_FAREWELL_S):
                    await viewer.send_str(frame)
                    await viewer.close()
            except TimeoutError:
                if transport:  # the page reads nothing, so its socket would never finish closing
                    transport.abort()

        await asyncio.gather(*map(tell, self._viewers), return_exceptions=True)


@contextlib.contextmanager
def serving(source: Source, host: str, port: int) -> Iterator[str]:
    """Serve the page while the context is open. It gives the link, with its token.

    Args:
        source: The trial or replay to show.
        host: The address or name to listen on.
        port: The port to listen on, or 0 for any free one.
    """
    access, closing = PageAccess(host, port), asyncio.Event()
    with access.socket, contextlib.closing(asyncio.new_event_loop()) as loop:
        work = _Routes(source, access).serve(closing)
        thread = Thread(target=loop.run_until_complete, args=[work], name="live page", daemon=True)
        thread.start()
        try:
            yield access.link
        finally:
            loop.call_soon_threadsafe(closing.set)
            thread.join()
