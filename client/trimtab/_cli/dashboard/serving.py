"""The page's HTTP server. It answers only a page that it served itself."""

import contextlib
import json
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qsl

from ..._batch import Batch
from ..._errors import TrimtabError
from ..._pages import packaged
from .following import Following
from .views import ScheduleView, failed_what_if, schedules_view, unread_view

_FILES = {
    "/": ("text/html", ["_pages/dashboard/page.html"]),
    "/page.js": ("text/javascript", ["_pages/dashboard/page.js"]),
    "/page.css": ("text/css", ["_pages/page.css", "_pages/dashboard/live.css"]),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self';"
    " style-src 'self' 'unsafe-inline'; img-src data:; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
# Another site's page cannot send this without asking first, and is never given leave.
_OWN_PAGE = "X-Trimtab"
_LOOPBACK = ("127.0.0.1", "localhost")


def _view(following: Following, asked: dict[str, str]) -> dict[str, Any]:
    """`parts` is left out if the page has the `version` that it would get."""
    lost = f"The server is lost, so this may be out of date: {following.trouble}"
    found: dict[str, Any] = {"trouble": lost if following.trouble else "", "version": ""}
    if not (name := asked.get("schedule")):
        return found | {"parts": schedules_view(following.schedules)}
    board = following.board(name)
    with board.lock:
        found["trouble"] = board.ended or found["trouble"]
        if not board.mirror.revision:
            return found | {"parts": unread_view(name, has_ended=bool(board.ended))}
        found["revision"] = board.mirror.revision
        found["version"] = f"{board.mirror.uid} {board.mirror.revision}"
        if found["version"] != asked.get("version"):
            found["parts"] = ScheduleView(name, board).parts(asked.get("find", ""))
    return found


def _what_if(following: Following, asked: dict[str, str]) -> dict[str, Any]:
    name, machine = asked.get("schedule", ""), asked.get("drain", "")
    try:
        # The whole plan, and not just the moves that would start first.
        drain = Batch().drain(machine)
        update = following.client.schedule(name).preview(drain, confirm_moves=False).update
    except TrimtabError as error:
        return {"html": failed_what_if(str(error))}
    with (board := following.board(name)).lock:
        html = ScheduleView(name, board).what_if(machine, update)
    return {"html": html, "revision": update.revision}


class _Handler(BaseHTTPRequestHandler):
    server: "Site"
    timeout = 30

    def _send(self, status: HTTPStatus, kind: str, body: str) -> None:
        data = body.encode()
        with contextlib.suppress(ConnectionError):
            self.send_response(status)
            sized = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(data))}
            for name, value in (_HEADERS | sized).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(data)

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        host, _, port = self.headers.get("Host", "").partition(":")
        answer = {"/view": _view, "/drain": _what_if}.get(path)
        # Any port will do, since a tunnel may change it.
        if host.lower() not in _LOOPBACK or not (port or "0").isdigit():
            self._send(
                HTTPStatus.FORBIDDEN, "text/plain", "Open this page as 127.0.0.1 or localhost."
            )
        elif path in _FILES:
            self._send(HTTPStatus.OK, _FILES[path][0], "".join(map(packaged, _FILES[path][1])))
        elif answer is None:
            self._send(HTTPStatus.NOT_FOUND, "text/plain", "There is no such page.")
        elif _OWN_PAGE not in self.headers:
            self._send(
                HTTPStatus.FORBIDDEN, "text/plain", "Only the dashboard's page may ask this."
            )
        else:
            found = answer(self.server.following, dict(parse_qsl(query)))
            self._send(HTTPStatus.OK, "application/json", json.dumps(found))

    def log_message(self, *_: Any, **__: Any) -> None:
        """The page asks twice a second."""


class Site(ThreadingHTTPServer):
    def __init__(self, port: int, following: Following) -> None:
        super().__init__((_LOOPBACK[0], port), _Handler)
        self.following = following
