"""What may stand between two processes: a plain relay, and nginx."""

import contextlib
import shutil
import socket
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Self

from tests.processes import Process, free_port, is_listening


class Relay:
    """Passes each new connection on to `target`, a port on loopback."""

    def __init__(self, target: int) -> None:
        self.target, self.port = target, free_port()
        self.address = f"127.0.0.1:{self.port}"
        # The first request that holds these bytes is delivered, and its connection then cut.
        self.cut_after: bytes | None = None
        self.on_cut: Callable[[], object] = lambda: None
        self._open: list[socket.socket] = []

    def start(self) -> Self:
        self._listener = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self._accept, args=[self._listener], daemon=True).start()
        return self

    def _accept(self, listener: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while near := listener.accept()[0]:
                try:
                    far = socket.create_connection(("127.0.0.1", self.target))
                except OSError:
                    near.close()
                    continue
                self._open += [near, far]
                doomed = threading.Event()
                for ends in ((near, far, doomed, True), (far, near, doomed, False)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pass, args=ends, daemon=True).start()

    def _pass(
        self, source: socket.socket, sink: socket.socket, doomed: threading.Event, asks: bool
    ) -> None:
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                if asks and self.cut_after and self.cut_after in data:
                    self.cut_after = None
                    doomed.set()
                elif not asks and doomed.is_set():
                    self.on_cut()
                    break
                sink.sendall(data)
        _shut(source, sink)

    def kill(self) -> None:
        _shut(self._listener, *self._open)

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.kill()


def _shut(*sockets: socket.socket) -> None:
    for each in sockets:
        with contextlib.suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
        each.close()


NGINX = shutil.which("nginx")
_NGINX_CONFIG = """
daemon off; master_process off; pid nginx.pid; error_log stderr notice;
events {{}}
http {{
  access_log off;
  {temporary}
  upstream replicas {{ {servers} }}
  server {{
    listen {address} http2;
    client_max_body_size 0;
    location / {{ grpc_pass grpc://replicas; grpc_read_timeout {idle}s; }}
  }}
}}
"""


class Nginx(Process):
    def __init__(self, folder: Path, servers: list[str], idle: int = 60) -> None:
        super().__init__(folder, [str(NGINX), "-e", "stderr", "-p", str(folder), "-c", "conf"])
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        config = _NGINX_CONFIG.format(
            temporary=" ".join(f"{kind}_temp_path {kind};" for kind in kinds),
            servers=" ".join(f"server {server} max_fails=0;" for server in servers),
            address=self.address,
            idle=idle,
        )
        (folder / "conf").write_text(config)

    def is_ready(self) -> bool:
        return is_listening(self.address)
