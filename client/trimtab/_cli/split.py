"""`split`: one CI runner's share of the tests."""

import math
import statistics
from typing import Any

import click

from .. import _files
from .._errors import InvalidArgument
from .._files.source import Hints, Source
from . import options
from .terminal import counted, number, progress, warn


def _current(sizes: dict[str, float], path: str, hints: Hints) -> dict[str, float]:
    """The tests that are listed now. One with no time yet gets the mean."""
    lines = (line.strip() for line in Source(path, hints).text.split("\n"))
    names = dict.fromkeys(_files.group_of(line, hints.group_by) for line in lines if line)

    def time(name: str) -> float | None:
        return sizes.get(name, sizes.get(name.removeprefix("./"), sizes.get(f"./{name}")))

    times = {name: time(name) for name in names}
    known = [each for each in times.values() if each is not None]
    if not known:
        raise InvalidArgument(
            f"{path} lists no test that has a time: it has {next(iter(names))!r}, and the times"
            f" are for such as {next(iter(sizes), '')!r}. See --group-by"
        )
    mean = statistics.fmean(sorted(known))
    if new := len(names) - len(known):
        warn(f"{counted(new, 'test')} with no time yet, taken as {number(mean)} each")
    return {name: mean if each is None else each for name, each in times.items()}


@click.command()
@click.argument("files", nargs=-1, required=True)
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
    hints = options.hints_of(flags)
    content = _files.read_jobs(files, hints)
    if any(job.times for job in content.instance.jobs):
        raise InvalidArgument(f"split needs one time for each test, but read {content.how}")
    sizes = {job.id: job.size for job in content.instance.jobs}
    sizes = _current(sizes, tests, hints) if tests else sizes
    hints.check_all_applied(", ".join(files[:3]))
    with options.any_client(flags) as client, progress("Splitting"):
        reply = client.solve(sizes, runners, fixed_effort=True)
    share = sorted(name for name, machine in reply.assignment.items() if machine == f"m{runner}")
    own, proof = number(math.fsum(sizes[name] for name in share)), reply.certificate
    click.echo(
        f"Read {content.how}.\nRunner {runner} of {runners} has {len(share):,} of {len(sizes):,},"
        f" which take {own}. The slowest takes {number(proof.makespan)}, and no split beats"
        f" {number(proof.makespan_lower_bound)}.",
        err=True,
    )
    if not share:
        warn("this runner has no tests; a test command that is given none may run them all")
    for name in share:
        click.echo(name)
