"""`solve`, `reoptimize` and `analyze`."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from .._cli_shared import options
from .._cli_shared.options import NOT_CERTIFIED, Flags, any_client, read_instance
from .._cli_shared.outputs import check_report_path
from .._cli_shared.terminal import json_of, print_csv, print_moves_csv, print_table, progress, warn
from .._errors import FailedPrecondition, InvalidArgument
from .._files.content import Content
from .._messages import ALGORITHMS
from .._words import counted, number, shown
from ..v1.model_pb2 import STOP_REASON_TIME_LIMIT
from ..v1.solver_pb2 import MachineModel, ReoptimizeResponse, SolveResponse
from .report import write_report
from .summary import (
    in_waves,
    migrations,
    print_certificate,
    print_machines,
    print_moves,
    size_of,
    warn_if_far_from_level,
    warn_of_stops,
)
from .uses import in_units

_files_argument = click.argument("files", metavar="FILE...", nargs=-1, required=True)
_solving_flags = options.group(
    _files_argument,
    options.instance_flags,
    options.solver_flags,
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


def _read(files: Sequence[str], flags: Flags) -> Content:
    options.check_output_flags(flags)
    check_report_path(files, flags)
    return read_instance(files, flags)


def _doing(content: Content) -> str:
    limit = content.options.time_limit
    seconds = limit.ToNanoseconds() / 1e9 if content.options.HasField("time_limit") else 10
    return f"Solving {counted(len(content.instance.jobs), 'job')}, for up to {seconds:g} s"


@contextlib.contextmanager
def _solving(content: Content) -> Iterator[None]:
    try:
        with progress(_doing(content)):
            yield
    except FailedPrecondition as error:
        raise FailedPrecondition(in_units(str(error), content.units)) from None


def _present(
    files: Sequence[str],
    content: Content,
    response: SolveResponse | ReoptimizeResponse,
    flags: Flags,
) -> None:
    moves = response.moves if isinstance(response, ReoptimizeResponse) else None
    instance, certificate = content.instance, response.certificate
    for warning in response.warnings:
        warn(warning)
    if certificate.stop_reason == STOP_REASON_TIME_LIMIT and not flags["fixed_effort"]:
        warn("the time limit cut this answer short, so another run may differ; see --fixed-effort")
    if certificate.broken_rules and (flags["as_json"] or flags["as_csv"]):
        first = in_units(certificate.unmet[0].explanation, content.units)
        warn(f"{counted(certificate.broken_rules, 'rule')} still broken: {first}")
    if moves and (flags["as_json"] or flags["as_csv"]):
        warn_of_stops(moves)
    if not (content.options.level or content.options.balance):
        warn_if_far_from_level(instance, response.assignment, response.loads)
    # First, since a reader of the output may leave early and so end the program.
    if flags["html"]:
        write_report(
            flags["html"],
            Path(files[0]).name,
            content,
            response.assignment,
            moves or (),
            certificate,
        )
    if flags["as_json"]:
        click.echo(json_of(response))
    elif flags.get("moves"):
        print_moves_csv(moves or ())
    elif flags["as_csv"]:
        print_csv(response.assignment, None if moves is None else content.assignment)
    else:
        click.echo(f"{size_of(instance)}\nRead {shown(content.how)}\n")
        print_machines(
            instance, response.loads, response.assignment, content.assignment, content.units
        )
        if moves is not None:
            click.echo(f"\n{counted(len(migrations(moves)), 'job')} moved{in_waves(moves)}")
            print_moves(moves)
        click.echo()
        print_certificate(certificate, content.units)
        if moves is None:
            click.secho("Add --csv or --json for each job's machine.", dim=True)
    if flags["require_certified"] and not certificate.certified:
        sys.exit(NOT_CERTIFIED)


@click.command()
@_solving_flags
def solve(files: tuple[str, ...], **flags: Any) -> None:
    """Assign the jobs of FILE from scratch. Only pinned jobs keep their machines."""
    for each in ("machine", "group"):
        if flags[f"moves_per_{each}"]:
            raise InvalidArgument(
                f"--moves-per-{each} cannot apply: solve moves nothing; reoptimize does"
            )
    if flags["budget"] is not None:
        warn("--budget changes nothing, since solve moves nothing; reoptimize does")
    content, fixed = _read(files, flags), flags["fixed_effort"]
    instance, chosen = content.instance, content.options
    pinned = {job.id for job in instance.jobs if job.pinned}
    kept = {job: machine for job, machine in content.assignment.items() if job in pinned}
    with any_client(flags) as client, _solving(content):
        if kept:
            # Solve has no assignment, and so no pins.
            if not (chosen.HasField("epsilon") or chosen.algorithm or chosen.balance):
                chosen.epsilon = 0.001
            reply = client.reoptimize(instance, assignment=kept, options=chosen, fixed_effort=fixed)
            fields = {field.name: value for field, value in reply.ListFields()}
            response = SolveResponse(**{k: v for k, v in fields.items() if k != "moves"})
        else:
            response = client.solve(instance, options=chosen, fixed_effort=fixed)
    if len(kept) < len(content.assignment):
        warn("solve starts from scratch; reoptimize would keep jobs where they are")
    content.assignment = {}
    _present(files, content, response, flags)


@click.command()
@_solving_flags
@options.moves_flag
def reoptimize(files: tuple[str, ...], **flags: Any) -> None:
    """Balance the jobs of FILE, moving as few as can be."""
    content = _read(files, flags)
    if not content.assignment:
        raise InvalidArgument(
            f"{files[0]} does not say where jobs are: add a machine column, or give --assignment"
        )
    with any_client(flags) as client, _solving(content):
        response = client.reoptimize(
            content.instance,
            (),
            content.assignment,
            options=content.options,
            fixed_effort=flags["fixed_effort"],
        )
    _present(files, content, response, flags)


@click.command()
@_files_argument
@options.instance_flags
@options.solver_flags
@options.json_flag
@options.connection_flags
def analyze(files: tuple[str, ...], **flags: Any) -> None:
    """Describe FILE's instance, and what each algorithm would promise on it."""
    content = read_instance(files, flags)
    with any_client(flags) as client, progress("Analyzing"):
        found = client.analyze(content.instance, (), content.assignment, options=content.options)
    for warning in found.warnings:
        warn(warning)
    if flags["as_json"]:
        click.echo(json_of(found))
        return

    def span(low: float, high: float) -> str:
        return number(low) if number(low) == number(high) else f"{number(low)} to {number(high)}"

    model = MachineModel.Name(found.model).removeprefix("MACHINE_MODEL_").lower()
    click.echo(f"{counted(found.jobs, 'job')} on {counted(found.machines, f'{model} machine')}")
    click.echo(f"Read {shown(content.how)}\n")
    facts = {
        "best makespan (OPT)": span(found.makespan_lower_bound, found.makespan_upper_bound),
        "phi": span(found.phi_lower_bound, found.phi_upper_bound),
        "long pairs": f"{found.long_pairs:,}",
    }
    if found.HasField("degree"):
        facts["width"] = str(found.width) if found.HasField("width") else "too wide"
        facts["degree"] = str(found.degree)
    print_table(facts.items(), "<<")
    click.echo()
    names = {value: name for name, value in ALGORITHMS.items()}
    rows = [
        (names.get(a.algorithm, "?"), "yes" if a.applies else "no", shown(a.guarantee or a.reason))
        for a in found.algorithms
    ]
    print_table(rows, "<<<")
