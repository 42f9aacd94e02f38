"""`solve`, `reoptimize` and `analyze`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from .._cli_shared import options
from .._cli_shared.options import Flags, any_client, read_instance
from .._cli_shared.terminal import json_of, print_table, progress, warn
from .._errors import InvalidArgument
from .._files.content import Content
from .._messages import ALGORITHMS
from .._words import counted, number, shown
from ..v1.solver_pb2 import MachineModel, SolveResponse
from .answer import Response, answer_flags, files_argument, present, read, solving
from .report import write_report

_solving_flags = options.group(
    files_argument, options.instance_flags, options.solver_flags, answer_flags
)


def _present(files: Sequence[str], content: Content, response: Response, flags: Flags) -> None:
    if flags["html"]:
        write_report(flags["html"], Path(files[0]).name, content, response)
    present(content, response, flags)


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
    content, fixed = read(files, flags), flags["fixed_effort"]
    instance, chosen = content.instance, content.options
    pinned = {job.id for job in instance.jobs if job.pinned}
    kept = {job: machine for job, machine in content.assignment.items() if job in pinned}
    with any_client(flags) as client, solving(content):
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
    content = read(files, flags)
    if not content.assignment:
        raise InvalidArgument(
            f"{files[0]} does not say where jobs are: add a machine column, or give --assignment"
        )
    with any_client(flags) as client, solving(content):
        response = client.reoptimize(
            content.instance,
            (),
            content.assignment,
            options=content.options,
            fixed_effort=flags["fixed_effort"],
        )
    _present(files, content, response, flags)


@click.command()
@files_argument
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
