"""`split`: one CI runner's share of the tests."""

from typing import Any

import click

from trimtab import InvalidArgument
from trimtab._cli_shared import options
from trimtab._cli_shared.terminal import progress

from .plan import share_of
from .report import print_share
from .times import times_to_split


@click.command()
@click.argument("files", nargs=-1)
@click.option(
    "--runners", type=click.IntRange(1, 100_000), required=True, help="How many there are."
)
@click.option("--runner", type=int, required=True, help="Which one this is, from 1.")
@click.option(
    "--tests", metavar="FILE", help="The tests there are now, one a line; - is standard input."
)
@options.reading_flags
@options.connection_flags
def split(
    files: tuple[str, ...], runners: int, runner: int, tests: str | None, **flags: Any
) -> None:
    """Print one runner's share of the tests timed in FILES, one a line.

    The effort is fixed, so every runner that reads the same files finds the same split.
    """
    if not 1 <= runner <= runners:
        raise InvalidArgument(f"--runner must be from 1 to {runners}, not {runner}")
    sizes, how = times_to_split(files, tests, options.hints_of(flags))
    with options.any_client(flags) as client, progress("Splitting"):
        share = share_of(client, sizes, runners, runner)
    print_share(share, how)
