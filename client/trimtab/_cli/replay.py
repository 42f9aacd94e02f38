"""`replay`: successive snapshots of a workload, as deltas on one schedule; or samples."""

import sys
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from .. import _files
from .._cli_shared import options
from .._cli_shared.balance_flags import check_demanded, resources_in
from .._cli_shared.options import NOT_CERTIFIED
from .._cli_shared.terminal import json_of, warn
from .._files.limits import settle_with_known
from .._words import counted, number, shown
from ..v1.model_pb2 import Instance, Job
from ..v1.schedule_pb2 import Delta, Update
from .replay_samples import replay_samples
from .summary import certified_in_brief, is_all_well, migrations, stops_in, waiting_in


def difference(old: Iterable[Job], new: Iterable[Job]) -> Delta:
    """The delta that turns one list of jobs into another."""
    before = {job.id: job for job in old}
    changed = [job for job in new if before.pop(job.id, None) != job]
    return Delta(upsert_jobs=changed, remove_jobs=list(before))


@click.command()
@click.argument("files", nargs=-1)
@click.option("--samples", metavar="FILE", help="Samples over time of the jobs in FILES.")
@options.sample_flags
@options.machines_flag
@options.drain_flag
@click.option("--assignment", metavar="FILE", help="Where jobs are at first, if no file says.")
@options.reading_flags
@options.solver_flags
@click.option("--compare", is_flag=True, help="Also count what solving each afresh would move.")
@options.json_flag
@options.html_flag
@options.strict_flag
@options.connection_flags
def replay(files: tuple[str, ...], **flags: Any) -> None:
    """Show what a schedule would have moved.

    FILES are snapshots of one workload, in order; or one table of samples over time, or a
    Prometheus range query, which is played with forecasts and without.
    """
    samples = flags["samples"]
    if (
        not samples
        and len(files) == 1
        and _files.has_samples_over_time(files[0], options.hints_of(flags))
    ):
        samples, files = files[0], ()
    if samples or flags["demand"]:
        if len(files) > 1 or flags["compare"]:
            raise click.UsageError(
                "samples go with at most one file of jobs, and not with --compare"
            )
        replay_samples(files[0] if files else None, samples, flags)
        return
    if not files:
        raise click.UsageError("give the snapshots, or a file of samples over time")
    for name in (name for name in ("html", "exact") if flags[name]):
        raise click.UsageError(f"--{name} is for samples over time: name their file with --samples")
    _replay_snapshots(files, flags)


def _replay_snapshots(files: tuple[str, ...], flags: options.Flags) -> None:
    first = options.read_instance(files[:1], flags)
    later = [_files.read_jobs(file, options.hints_of(flags)) for file in files[1:]]
    for content in later:
        check_demanded(resources_in(flags), content)
        settle_with_known(content, first.instance.machines)
    snapshots = [content.instance.jobs for content in (first, *later)]
    names = [shown(Path(file).name) for file in files]
    width = max(len(name) for name in [*names, "snapshot"])

    def print_row(name: str, *cells: object) -> None:
        if not flags["as_json"]:
            click.echo(f"{name:<{width}}" + "".join(f"{cell:>11}" for cell in cells))

    updates: list[Update] = []
    afresh: dict[str, str] = {}
    scratch_moves = 0
    with options.any_client(flags, schedules=True) as client:
        name = f"replay-{uuid.uuid4().hex}"
        schedule = client.create_schedule(
            name, first.instance, (), first.assignment, options=first.options
        )
        try:
            print_row("snapshot", "jobs", "makespan", "bound", "cap", "moves", "certified")
            for k, jobs in enumerate(snapshots):
                update = (
                    schedule.apply(difference(snapshots[k - 1], jobs)) if k else schedule.created
                )
                assert update is not None
                updates.append(update)
                for warning in update.warnings:
                    warn(f"{files[k]}: {warning}")
                if update.waiting_jobs:
                    warn(f"{files[k]}: {waiting_in(update.certificate, update.waiting_jobs)}")
                if stops := stops_in(update.moves):
                    warn(f"{files[k]}: {stops}")
                proof = update.certificate
                bound, moved = proof.makespan_lower_bound, len(migrations(update.moves))
                figures = map(number, (proof.makespan, bound, (1 + proof.epsilon) * bound))
                print_row(names[k], len(jobs), *figures, moved, certified_in_brief(proof))
                if flags["as_json"]:
                    click.echo(json_of(update, indent=None))
                if flags["compare"]:
                    whole = Instance(machines=first.instance.machines, jobs=jobs)
                    fresh = client.solve(whole, epsilon=proof.epsilon).assignment
                    scratch_moves += sum(afresh.get(job, to) != to for job, to in fresh.items())
                    afresh = dict(fresh)
        finally:
            schedule.delete()
    total = sum(len(migrations(update.moves)) for update in updates)
    certified = sum(is_all_well(update.certificate) for update in updates)
    closing = f"{counted(total, 'job')} migrated in all;"
    closing += f" {certified} of {len(updates)} updates are certified."
    if flags["compare"]:
        closing += f" Solving each from scratch would have moved {scratch_moves:,}."
    click.echo(closing, err=flags["as_json"])
    if flags["require_certified"] and certified < len(updates):
        sys.exit(NOT_CERTIFIED)
