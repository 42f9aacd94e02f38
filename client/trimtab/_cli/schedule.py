"""`schedule`: the schedules that a running server holds."""

import math
import sys
from collections import deque
from dataclasses import replace
from typing import Any

import click

from .. import _files
from .._balance import give_sizes
from .._batch import Batch, delta_of
from .._cli_shared import options
from .._cli_shared.balance_flags import check_demanded, resources_in
from .._cli_shared.options import NOT_CERTIFIED, Flags, client_of
from .._cli_shared.terminal import json_of, print_csv, print_table, progress, warn
from .._errors import InvalidArgument
from .._files.limits import settle_with_known
from .._files.machines import SIZE
from .._history import kept_revisions, revisions_in
from .._reports import exact_among, report_of
from .._words import counted, shown
from ..v1.schedule_pb2 import Delta, ListSchedulesResponse, Revision, Update
from .events import Narrator
from .figures import loads_under
from .history import what_changed, what_moved, when, whereabouts
from .motion import confirm, fail, moves, wait
from .replay import difference
from .samples import (
    check_resources_are_known,
    check_some_are_known,
    demand_sampled_sizes,
    read_trace,
)
from .summary import (
    certified_in_brief,
    evens_only_the_top,
    height_in_brief,
    is_all_well,
    print_certificate,
    print_machines,
    print_update,
    size_of,
    unmet_in_brief,
    warn_if_far_from_level,
    warn_of_stops,
)

_LISTED = 50
# The creation is revision 1, and no history has it.
_FIRST_KEPT = 2
_OF_A_SCHEDULE = ("change", "moves", "certified", "unmet")
_OF_A_JOB = ("what", "from", "to", "why", "change")


@click.group(commands=[confirm, fail, moves, wait])
def schedule() -> None:
    """Work with the schedules of a running server (127.0.0.1:50051 unless --server)."""


def _command(*flags: options.Decorator, name: str | None = None) -> Any:
    return options.group(schedule.command(name), *flags, options.connection_flags)


_id = click.argument("schedule_id")
_sending_flags = options.group(
    click.option("--dry-run", is_flag=True, help="Show the plan, and store nothing."),
    click.option("--request-id", help="Makes it safe to run the command again."),
)


def _present(update: Update, flags: Flags, heading: str = "Revision") -> None:
    if flags["as_json"]:
        warn_of_stops(update.moves)
        click.echo(json_of(update))
    else:
        print_update(update, heading)
    if flags["require_certified"] and not is_all_well(update.certificate):
        sys.exit(NOT_CERTIFIED)


@_command(
    _id,
    click.argument("file", default=""),
    options.instance_flags,
    options.solver_flags,
    options.pack_flag,
    click.option(
        "--confirm-moves/--no-confirm-moves",
        default=None,
        help="Keep each move under way until it is confirmed or failed.",
    ),
    options.json_flag,
    options.strict_flag,
)
def create(schedule_id: str, file: str, **flags: Any) -> None:
    """Create a schedule: empty, from a FILE of jobs, or from an export."""
    content = options.read_instance([file] if file else [], flags, need_machines=False)
    with client_of(flags) as client, progress("Creating"):
        made = client.create_schedule(
            schedule_id, content.instance, (), content.assignment, options=content.options
        )
    assert made.created is not None
    if file and not flags["as_json"]:
        click.echo(f"Read {shown(content.how)}")
    if evens_only_the_top(content.options):
        places = content.assignment | {move.job_id: move.to_machine for move in made.created.moves}
        warn_if_far_from_level(content.instance, places, loads_under(content.instance, places))
    _present(made.created, flags)


@_command(_id, options.json_flag)
def get(schedule_id: str, **flags: Any) -> None:
    """Show a schedule's loads and certificate."""
    with client_of(flags) as client:
        found = client.schedule(schedule_id).get()
    if flags["as_json"]:
        click.echo(json_of(found))
        return
    waiting = len(found.instance.jobs) - len(found.assignment)
    size = size_of(found.instance) + (f", {waiting:,} waiting" if waiting else "")
    click.echo(f"{shown(found.id)}, revision {found.revision}: {size}\n")
    print_machines(found.instance, found.loads, found.assignment, {}, {})
    click.echo()
    print_certificate(found.certificate)
    if found.under_way:
        click.echo("`trimtab schedule moves` lists the moves under way.")
    if evens_only_the_top(found.options):
        warn_if_far_from_level(found.instance, found.assignment, found.loads)


@_command(options.json_flag, name="list")
def list_(**flags: Any) -> None:
    """List the schedules."""
    with client_of(flags) as client:
        found = client.list_schedules()
    if flags["as_json"]:
        click.echo(json_of(ListSchedulesResponse(schedules=found)))
        return
    rows = [
        (
            shown(s.id),
            str(s.revision),
            height_in_brief(s.certificate),
            certified_in_brief(s.certificate),
            unmet_in_brief(s.certificate),
        )
        for s in found
    ]
    print_table([("schedule", "revision", "makespan", "certified", "unmet"), *rows], "<>><<")


def _valued(pairs: tuple[str, ...], flag: str) -> dict[str, float]:
    found = {}
    for pair in pairs:
        name, _, text = pair.rpartition("=")
        try:
            found[name] = float(text)
        except ValueError:
            found[name] = math.nan
        if not name or math.isnan(found[name]):
            raise InvalidArgument(f"{flag} takes ID=NUMBER, not {pair!r}")
    return found


def _batch(flags: Flags) -> Batch:
    batch = Batch().remove(*flags["remove"]).add(_valued(flags["add"], "--add"))
    batch.resize(_valued(flags["resize"], "--resize"))
    batch.pin(*flags["pin"]).pin(*flags["unpin"], pinned=False)
    joining = tuple(name if "=" in name else f"{name}=1" for name in flags["add_machine"])
    batch.remove_machines(*flags["remove_machine"]).add_machines(_valued(joining, "--add-machine"))
    batch.reprice(_valued(flags["price"], "--price"))
    batch.drain(*flags["drain"]).drain(*flags["undrain"], draining=False)
    return batch.cordon(*flags["cordon"]).cordon(*flags["uncordon"], cordoned=False)


_CHANGES = {
    "--add": "JOB=SIZE",
    "--resize": "JOB=SIZE",
    "--remove": "JOB",
    "--pin": "JOB",
    "--unpin": "JOB",
    "--add-machine": "MACHINE[=SPEED]",
    "--remove-machine": "MACHINE",
    "--price": "MACHINE=PRICE",
    "--cordon": "MACHINE",
    "--uncordon": "MACHINE",
    "--drain": "MACHINE",
    "--undrain": "MACHINE",
}


@_command(
    _id,
    click.argument("file", default=""),
    *(click.option(flag, multiple=True, metavar=value) for flag, value in _CHANGES.items()),
    click.option("--jobs", metavar="FILE", help="Make the schedule's jobs those of this file."),
    _sending_flags,
    click.option("--expect", type=click.IntRange(0, 2**63 - 1), metavar="REVISION"),
    options.reading_flags,
    options.solver_flags,
    options.pack_flag,
    options.json_flag,
    options.strict_flag,
)
def apply(schedule_id: str, file: str, **flags: Any) -> None:
    """Apply one delta, made of FILE (a Delta as JSON) and the flags, which may repeat.

    With neither, carry on balancing. Solver flags hold for this delta only.
    """
    hints, delta = options.hints_of(flags), delta_of(_batch(flags))
    if file:
        delta.MergeFrom(_files.read_delta(file, hints))
    if delta.schedule_id not in ("", schedule_id):
        raise InvalidArgument(f"{file} is a delta for {delta.schedule_id!r}, not {schedule_id!r}")
    delta.dry_run |= flags["dry_run"]
    with client_of(flags) as client, progress("Applying"):
        handle, expected = client.schedule(schedule_id), flags["expect"]
        # This also tells the handle which resources are balanced, and which have no limit.
        current = handle.get() if flags["jobs"] or delta.upsert_machines else None
        if current and flags["jobs"]:
            stored = tuple(each.resource for each in current.options.balance)
            hints = replace(hints, balance=hints.balance + stored)
            if current.options.pack or hints.packs:
                offered = {name for each in current.instance.machines for name in each.capacity}
                hints = replace(hints, packs=True, offered=tuple(offered - {SIZE}))
            content = _files.read_jobs(flags["jobs"], hints)
            in_use = {name for job in current.instance.jobs for name in job.demand}
            check_demanded([*resources_in(flags), *in_use.intersection(stored)], content)
            settle_with_known(content, current.instance.machines)
            wanted = content.instance.jobs
            if not hints.needs_sizes:
                give_sizes(wanted)
            delta.MergeFrom(difference(current.instance.jobs, wanted))
            expected = current.revision if expected is None else expected
        hints.check_all_applied(flags["jobs"] or file or "a delta with no file")
        update = handle.apply(
            delta,
            request_id=flags["request_id"],
            expected_revision=expected,
            **options.option_fields(flags),
        )
    _present(update, flags, "Dry run on revision" if delta.dry_run else "Revision")


@_command(
    _id,
    click.argument("file", default=""),
    options.sample_flags,
    _sending_flags,
    options.table_flags,
    options.json_flag,
    options.strict_flag,
)
def report(schedule_id: str, file: str, **flags: Any) -> None:
    """Send measured loads, from which the schedule forecasts sizes and demands.

    FILE is a table with a row for each job, or the JSON of a Prometheus query of their sizes.
    """
    hints = options.hints_of(flags)
    with client_of(flags) as client:
        known = (handle := client.schedule(schedule_id)).get().instance
        trace = read_trace(file, flags, hints, known)
        hints.check_all_applied(file or "these files")
        if len(trace.frames) > 1:
            raise InvalidArgument(
                f"these are samples at {len(trace.frames):,} times, and a report is of one:"
                " use an instant query, or give them to `trimtab replay`"
            )
        demand_sampled_sizes(trace, known)
        (frame,) = trace.frames.values()
        check_some_are_known(frame, known, trace.how)
        check_resources_are_known(frame, known)
        samples = report_of(frame, exact_among(frame, flags["exact"]))
        with progress("Reporting"):
            delta = Delta(report=samples, dry_run=flags["dry_run"])
            update = handle.apply(delta, request_id=flags["request_id"])
    if not flags["as_json"]:
        click.echo(f"Read {shown(trace.how)}")
    _present(update, flags, "Dry run on revision" if delta.dry_run else "Revision")


@_command(_id, options.json_flag)
def watch(schedule_id: str, **flags: Any) -> None:
    """Print each revision as it is stored; with --json, one event a line."""
    with client_of(flags, retry_for=60) as client:
        for event in client.schedule(schedule_id).watch():
            if flags["as_json"]:
                click.echo(json_of(event, indent=None))
            elif event.HasField("revision"):
                print_update(event.revision.update)
            else:
                jobs = counted(len(event.snapshot.instance.jobs), "job")
                click.echo(f"Snapshot at revision {event.snapshot.revision}: {jobs}")
                print_certificate(event.snapshot.certificate)


def _history_rows(revision: Revision, job: str | None, narrator: Narrator) -> list[list[str]]:
    update = revision.update
    start = [str(update.revision), when(revision)]
    if job is not None:
        own = (each for each in narrator.events_in(revision) if each.job == job)
        return [[*start, each.kind, *each.ends, each.why, what_changed(revision)] for each in own]
    certified = certified_in_brief(update.certificate)
    unmet = unmet_in_brief(update.certificate, update.waiting_jobs)
    return [[*start, what_changed(revision), what_moved(revision), certified, unmet]]


@_command(
    _id,
    click.option("--job", metavar="JOB", help="Only when this job moved, and why."),
    click.option("--last", type=click.IntRange(1), default=_LISTED, show_default=True, metavar="N"),
    options.json_flag,
)
def history(schedule_id: str, job: str | None, last: int, **flags: Any) -> None:
    """List past revisions, as far as the server keeps them; with --json, one a line."""
    with client_of(flags) as client:
        kept = kept_revisions(handle := client.schedule(schedule_id))
        revisions = revisions_in(handle, kept[-last:] if job is None else kept)
        narrator = Narrator()
        told = ((each, _history_rows(each, job, narrator)) for each in revisions)
        found = deque(((each, rows) for each, rows in told if rows), last)
        if flags["as_json"]:
            for revision, _ in found:
                click.echo(json_of(revision, indent=None))
        elif found:
            titles = _OF_A_SCHEDULE if job is None else _OF_A_JOB
            rows = [[*map(shown, row)] for _, own in found for row in own]
            print_table([["revision", "time", *titles], *rows], "><" + "<" * len(titles))
        elif job is not None:
            click.echo(shown(whereabouts(job, handle.get())))
        elif kept.start <= _FIRST_KEPT:
            click.echo("Nothing has changed since the schedule was created.")
    if kept.start > _FIRST_KEPT:
        click.echo(f"Revisions before {kept.start:,} are no longer kept.", err=True)


@_command(_id, options.csv_flag)
def export(schedule_id: str, **flags: Any) -> None:
    """Print a whole schedule as JSON, which `schedule create` reads back."""
    with client_of(flags) as client:
        found = client.schedule(schedule_id).get()
    if found.under_way:
        warn(f"{counted(len(found.under_way), 'move')} under way: the assignment has each as made")
    if flags["as_csv"]:
        print_csv(found.assignment)
    else:
        click.echo(json_of(found))


@_command(_id)
def delete(schedule_id: str, **flags: Any) -> None:
    """Delete a schedule and its history."""
    with client_of(flags) as client:
        client.schedule(schedule_id).delete()
