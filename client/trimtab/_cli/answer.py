"""What the commands that ask one question share: their flags, and how they show the answer."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence

import click

from .._cli_shared import options
from .._cli_shared.options import NOT_CERTIFIED, Flags, read_instance
from .._cli_shared.outputs import check_report_path
from .._cli_shared.terminal import json_of, print_csv, print_moves_csv, progress, warn
from .._errors import FailedPrecondition
from .._files.content import Content
from .._words import counted, shown
from ..v1.model_pb2 import STOP_REASON_TIME_LIMIT, Move
from ..v1.solver_pb2 import ReoptimizeResponse, SolveResponse
from .summary import (
    evens_only_the_top,
    in_waves,
    is_all_well,
    migrations,
    print_certificate,
    print_machines,
    print_moves,
    size_of,
    warn_if_far_from_level,
    warn_of_stops,
)
from .uses import in_units

Response = SolveResponse | ReoptimizeResponse

files_argument = click.argument("files", metavar="FILE...", nargs=-1, required=True)
answer_flags = options.group(
    click.option("--allow-waiting", is_flag=True, help="Leave out the jobs that fit nowhere."),
    click.option(
        "--fixed-effort",
        is_flag=True,
        help="Give the same answer on every run, with no time limit.",
    ),
    options.json_flag,
    options.csv_flag,
    options.html_flag,
    options.strict_flag,
    options.connection_flags,
)


def read(files: Sequence[str], flags: Flags) -> Content:
    options.check_output_flags(flags)
    check_report_path(files, flags)
    return read_instance(files, flags)


def _doing(content: Content) -> str:
    limit = content.options.time_limit
    seconds = limit.ToNanoseconds() / 1e9 if content.options.HasField("time_limit") else 10
    return f"Solving {counted(len(content.instance.jobs), 'job')}, for up to {seconds:g} s"


@contextlib.contextmanager
def solving(content: Content) -> Iterator[None]:
    try:
        with progress(_doing(content)):
            yield
    except FailedPrecondition as error:
        raise FailedPrecondition(in_units(str(error), content.units)) from None


def moves_in(response: Response) -> Sequence[Move] | None:
    return response.moves if isinstance(response, ReoptimizeResponse) else None


def _warn_of(content: Content, response: Response, flags: Flags) -> None:
    certificate, moves = response.certificate, moves_in(response)
    for warning in response.warnings:
        warn(warning)
    if certificate.stop_reason == STOP_REASON_TIME_LIMIT and not flags["fixed_effort"]:
        warn("the time limit cut this answer short, so another run may differ; see --fixed-effort")
    if flags["as_json"] or flags["as_csv"]:
        if certificate.broken_rules:
            first = in_units(certificate.unmet[0].explanation, content.units)
            warn(f"{counted(certificate.broken_rules, 'rule')} still broken: {first}")
        if waiting := len(content.instance.jobs) - len(response.assignment):
            warn(f"{counted(waiting, 'job')} left with no machine")
        warn_of_stops(moves or ())
    if evens_only_the_top(content.options):
        warn_if_far_from_level(content.instance, response.assignment, response.loads)


def print_plan(content: Content, response: Response) -> None:
    print_machines(
        content.instance, response.loads, response.assignment, content.assignment, content.units
    )
    if (moves := moves_in(response)) is not None:
        click.echo(f"\n{counted(len(migrations(moves)), 'job')} moved{in_waves(moves)}")
        print_moves(moves)
    click.echo()
    print_certificate(response.certificate, content.units)
    if moves is None:
        click.secho("Add --csv or --json for each job's machine.", dim=True)


def present(
    content: Content, response: Response, flags: Flags, print_more: Callable[[], None] | None = None
) -> None:
    """Write any report first, since a reader of the output may leave early and end the program."""
    moves = moves_in(response)
    _warn_of(content, response, flags)
    if flags["as_json"]:
        click.echo(json_of(response))
    elif flags.get("moves"):
        print_moves_csv(moves or ())
    elif flags["as_csv"]:
        print_csv(response.assignment, None if moves is None else content.assignment)
    else:
        click.echo(f"{size_of(content.instance)}\nRead {shown(content.how)}\n")
        print_plan(content, response)
        if print_more:
            print_more()
    if flags["require_certified"] and not is_all_well(response.certificate):
        sys.exit(NOT_CERTIFIED)
