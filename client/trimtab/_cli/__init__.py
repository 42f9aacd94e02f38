"""The `trimtab` program."""

import io
import os
import signal
import sys
from importlib import metadata
from typing import Any

import click

from .. import _errors as errors
from .._adapters.commands import ADAPTER_COMMANDS
from .._connection import DEFAULT_ADDRESS
from .._private import HOW_TO_GET_ONE
from .._words import shown
from .dashboard import dashboard
from .health import health
from .load import load
from .one_shot import analyze, reoptimize, solve
from .pack import pack
from .replay import replay
from .schedule import schedule

# 2 is also click's code for bad usage, and 3 stands for an answer that is not certified.
_EXIT_CODES: dict[type[Exception], int] = {
    errors.InvalidArgument: 2,
    errors.FailedPrecondition: 4,
    errors.NotFound: 5,
    errors.AlreadyExists: 6,
    errors.Conflict: 6,
    errors.Unavailable: 7,
    errors.Unauthenticated: 8,
    errors.PermissionDenied: 8,
    errors.ResourceExhausted: 9,
}
_OWN_COMMANDS = (solve, reoptimize, pack, analyze, replay, schedule, dashboard, load, health)
# Windows has no such signal.
_SIGPIPE = 13


def _distribution() -> str:
    """The whole of Trimtab, or the client alone."""
    return "trimtab" if any(metadata.distributions(name="trimtab")) else "trimtab-client"


class _Program(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except errors.TrimtabError as error:
            click.echo(f"{click.style('error:', fg='red')} {shown(str(error))}", err=True)
            if isinstance(error, errors.Unavailable) and str(error).startswith(DEFAULT_ADDRESS):
                click.echo(f"{HOW_TO_GET_ONE}.", err=True)
            sys.exit(
                next((code for kind, code in _EXIT_CODES.items() if isinstance(error, kind)), 1)
            )
        except KeyboardInterrupt:
            sys.exit(128 + signal.SIGINT)
        except BrokenPipeError:
            # The reader has all it wants. This stops the last flush from failing too.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(128 + _SIGPIPE)


@click.group(
    cls=_Program,
    commands=[*_OWN_COMMANDS, *ADAPTER_COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name=_distribution())
def program() -> None:
    """Keep jobs balanced across machines while moving as few as possible, with proof.

    All but schedule, dashboard, load and health start a private server unless given --server.
    """


def main() -> None:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # So that a private server and a replay's schedule are cleared away.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    program(prog_name="trimtab")
