"""The addresses that the web server answers. None of them changes anything."""

import asyncio
import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TypeVar

from aiohttp import web

from bridge.model.errors import UnknownName
from bridge.model.store import TagStore
from bridge.web import api, metrics
from bridge.web.source import Running
from bridge.web.trend import Trends
from bridge.web.views import Views

T = TypeVar("T")

_STATIC = Path(__file__).with_name("static")
# Not from `mimetypes`, which on Windows may call a script plain text.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Server": "sensor-bridge",
}
_SEND_TIMEOUT = 30
_VIEWERS = "web"
"""To the budget, all who use the web server are one client."""


def read_files() -> dict[str, bytes]:
    """The page's files are held in memory, so no request ever names a path on the disk."""
    return {path.name: path.read_bytes() for path in _STATIC.iterdir() if path.suffix in _TYPES}


class Routes:
    def __init__(
        self, store: TagStore, bridge: Running, trends: Trends, files: dict[str, bytes]
    ) -> None:
        self._store = store
        self._bridge = bridge
        self._files = files
        self._views = Views(store, bridge, trends)

    def application(self) -> web.Application:
        app = web.Application()
        app.router.add_get("/", self._file)
        app.router.add_get("/static/{name}", self._file)
        app.router.add_get("/view/{name}", self._view)
        app.router.add_get("/healthz", self._health)
        app.router.add_get("/metrics", self._metrics)
        app.router.add_get("/api/tags", self._tags)
        app.on_response_prepare.append(_add_headers)
        return app

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        content_type = _TYPES[Path(name).suffix]
        return web.Response(body=self._files[name], content_type=content_type, charset="utf-8")

    async def _view(self, request: web.Request) -> web.Response:
        name = request.match_info["name"]
        if name not in self._views.by_name:
            raise web.HTTPNotFound
        text = await self._serve(lambda: json.dumps(self._views.show(name, request.query)))
        return web.json_response(text=text)

    async def _health(self, request: web.Request) -> web.Response:
        """Outside the budget, so that busy pages cannot make a supervisor restart the bridge."""
        if self._bridge.alive:
            return web.Response(text="ok\n")
        return web.Response(status=503, text="a part of the bridge has stopped; see its log\n")

    async def _metrics(self, request: web.Request) -> web.StreamResponse:
        pieces = metrics.pieces(self._store, self._bridge)
        return await self._stream(request, metrics.CONTENT_TYPE, pieces)

    async def _tags(self, request: web.Request) -> web.StreamResponse:
        query = request.query
        if unknown := sorted(set(query) - {"device", "tag"}):
            message = f"unknown parameter {unknown[0]}; use device or tag"
            return web.json_response({"error": message}, status=400)
        select = partial(
            api.select, self._store, query.getall("device", []), query.getall("tag", [])
        )
        try:
            groups = await self._store.budget.run(_VIEWERS, select)
        except UnknownName as error:
            return web.json_response({"error": str(error)}, status=404)
        return await self._stream(request, "application/json", api.pieces(groups, self._bridge))

    async def _serve(self, read: Callable[[], T]) -> T:
        """Values expire first, and only after the wait for a turn: a stall may come during it."""

        def read_now() -> T:
            self._store.expiry.run_due()
            return read()

        return await self._store.budget.run(_VIEWERS, read_now)

    async def _stream(
        self, request: web.Request, content_type: str, pieces: Iterator[str]
    ) -> web.StreamResponse:
        response = web.StreamResponse(headers={"Content-Type": content_type})
        try:
            await response.prepare(request)
            while request.method != "HEAD":
                piece = await self._serve(lambda: next(pieces, None))
                if piece is None:
                    break
                async with asyncio.timeout(_SEND_TIMEOUT):
                    await response.write(piece.encode())
        except (TimeoutError, ConnectionError):
            if request.transport:
                request.transport.abort()  # half an answer must not end like a whole one
        return response


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
