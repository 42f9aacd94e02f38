"""The page's HTTP server. It answers only a page that it served itself."""

import contextlib
import json
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qsl

from ..._pages import packaged
from .place import Place
from .views import Views

_FILES = {
    "/": ("text/html", ["_pages/dashboard/page.html"]),
    "/page.js": ("text/javascript", ["_pages/dashboard/page.js"]),
    "/idiomorph.js": ("text/javascript", ["_pages/dashboard/idiomorph/idiomorph.min.js"]),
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

    def _answer(self, path: str, asked: dict[str, str]) -> dict[str, Any]:
        ticket = asked.pop("ticket", "")
        if path == "/drain":
            return {"ticket": self.server.views.plan(Place(asked))}
        return self.server.views.page(Place(asked), ticket)._asdict()

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        host, _, port = self.headers.get("Host", "").partition(":")
        # Any port will do, since a tunnel may change it.
        if host.lower() not in _LOOPBACK or not (port or "0").isdigit():
            self._send(
                HTTPStatus.FORBIDDEN, "text/plain", "Open this page as 127.0.0.1 or localhost."
            )
        elif path in _FILES:
            self._send(HTTPStatus.OK, _FILES[path][0], "".join(map(packaged, _FILES[path][1])))
        elif path not in ("/view", "/drain"):
            self._send(HTTPStatus.NOT_FOUND, "text/plain", "There is no such page.")
        elif _OWN_PAGE not in self.headers:
            self._send(
                HTTPStatus.FORBIDDEN, "text/plain", "Only the dashboard's page may ask this."
            )
        else:
            found = self._answer(path, dict(parse_qsl(query)))
            self._send(HTTPStatus.OK, "application/json", json.dumps(found))

    def log_message(self, *_: Any, **__: Any) -> None:
        """The page asks twice a second."""


class Site(ThreadingHTTPServer):
    def __init__(self, port: int, views: Views) -> None:
        super().__init__((_LOOPBACK[0], port), _Handler)
        self.views = views
