"""`dashboard`: a live page of a server's schedules, served on loopback."""

import os
from typing import Any

import click

from ..._cli_shared import options
from ..._connection import DEFAULT_ADDRESS
from ..._errors import InvalidArgument
from .following import Following
from .serving import Site
from .views import Server, Views


def _server_in(flags: options.Flags) -> Server:
    tls_flags = ["--tls"] if flags["tls"] else []
    for name in (name for name in ("ca", "cert", "key") if flags[name]):
        tls_flags += f"--{name}", os.path.abspath(flags[name])
    return Server(flags["server"] or DEFAULT_ADDRESS, tls_flags, needs_token=bool(flags["token"]))


@click.command()
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8765, show_default=True, help="0 picks one."
)
@options.connection_flags
def dashboard(port: int, **flags: Any) -> None:
    """Serve a live page of a running server's schedules, to this machine alone."""
    with options.client_of(flags, timeout=5) as client:
        views = Views(Following(client), _server_in(flags))
        try:
            site = Site(port, views)
        except OSError as error:
            raise InvalidArgument(
                f"cannot serve on port {port}: {error.strerror}; give --port"
            ) from None
        with site:
            click.echo(f"The dashboard is at http://127.0.0.1:{site.server_port}/")
            site.serve_forever()
