"""`split`: one CI runner's share of the tests."""

import math
from typing import Any

import click

from .._errors import InvalidArgument
from . import options
from .split_times import times_to_split
from .terminal import number, progress, warn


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
        reply = client.solve(sizes, runners, fixed_effort=True)
    share = sorted(name for name, machine in reply.assignment.items() if machine == f"m{runner}")
    own, proof = number(math.fsum(sizes[name] for name in share)), reply.certificate
    click.echo(
        f"Read {how}.\nRunner {runner} of {runners} has {len(share):,} of {len(sizes):,},"
        f" which take {own}. The slowest takes {number(proof.makespan)}, and no split beats"
        f" {number(proof.makespan_lower_bound)}.",
        err=True,
    )
    if not share:
        warn("this runner has no tests; a test command that is given none may run them all")
    for name in share:
        click.echo(name)
