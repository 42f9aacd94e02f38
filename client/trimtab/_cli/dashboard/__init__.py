"""`dashboard`: a live page of a server's schedules, served on loopback."""

from typing import Any

import click

from ..._cli_shared import options
from ..._errors import InvalidArgument
from .following import Following
from .serving import Site


@click.command()
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8765, show_default=True, help="0 picks one."
)
@options.connection_flags
def dashboard(port: int, **flags: Any) -> None:
    """Serve a live page of a running server's schedules, to this machine alone."""
    with options.client_of(flags, timeout=5) as client:
        following = Following(client)
        try:
            site = Site(port, following)
        except OSError as error:
            raise InvalidArgument(
                f"cannot serve on port {port}: {error.strerror}; give --port"
            ) from None
        with site:
            click.echo(f"The dashboard is at http://127.0.0.1:{site.server_port}/")
            site.serve_forever()
