"""`split`: one CI runner's share of the tests, and how many runners they need."""

from typing import Any

import click

from trimtab import InvalidArgument
from trimtab._amounts import TIME, amount_in
from trimtab._cli_shared import options
from trimtab._cli_shared.terminal import progress

from .plan import fewest_runners, share_of
from .report import print_fewest, print_share
from .times import Times, times_to_split


def _limit(within: str, times: Times) -> float:
    """In the unit of the times."""
    if not ((amount := amount_in(within, TIME)) and amount.value):
        raise InvalidArgument(f"--within takes a time such as 10m or 90s, not {within!r}")
    if times.unit is None:
        raise InvalidArgument(f"--within needs the tests' times, but read {times.how}")
    return amount.value / times.unit


def _check_counts(runners: int | None, runner: int | None, within: str | None) -> None:
    if (runners is None) == (within is None):
        raise click.UsageError("give --runners, or else --within to find how many")
    if runners is not None and runner is None:
        raise click.UsageError("--runners goes with --runner")
    if runner is not None and not 1 <= runner <= (runners or runner):
        raise InvalidArgument(
            f"--runner must be from 1 to {runners or 'their number'}, not {runner}"
        )


@click.command()
@click.argument("files", nargs=-1)
@click.option("--runners", type=click.IntRange(1, 100_000), help="How many there are.")
@click.option("--within", metavar="TIME", help="Use the fewest runners that end in, say, 10m.")
@click.option("--runner", type=int, help="Which one this is, from 1.")
@click.option(
    "--tests", metavar="FILE", help="The tests there are now, one a line; - is standard input."
)
@options.reading_flags
@options.connection_flags
def split(files: tuple[str, ...], runners: int | None, runner: int | None, **flags: Any) -> None:
    """Print one runner's share of the tests timed in FILES, one a line.

    With --within and no --runner, print the number of runners instead. The effort is fixed, so
    every runner that reads the same files finds the same split.
    """
    _check_counts(runners, runner, within := flags["within"])
    times = times_to_split(files, flags["tests"], options.hints_of(flags))
    limit = None if within is None else _limit(within, times)
    with options.any_client(flags) as client, progress("Splitting"):
        fewest = None if limit is None else fewest_runners(client, times.sizes, limit)
        count = fewest.runners if fewest else runners or 1
        share = None if runner is None else share_of(client, times.sizes, count, runner)
    if fewest:
        print_fewest(fewest, within)
    if share:
        print_share(share, times.how)
    else:
        click.echo(f"Read {times.how}.", err=True)
        click.echo(count)
