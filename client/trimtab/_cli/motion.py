"""The commands for a schedule whose moves are confirmed."""

import sys
from collections.abc import Sequence
from typing import Any

import click

from .._cli_shared import options
from .._cli_shared.options import client_of
from .._cli_shared.terminal import json_of, print_table, progress
from .._errors import InvalidArgument
from .._runner import require_confirming
from .._sync import Schedule
from .._words import counted, duration, natural, shown
from ..v1.model_pb2 import Move
from ..v1.motion_pb2 import GetMotionResponse
from ..v1.schedule_pb2 import Update
from .summary import print_update

_NOT_EMPTY = 3
_jobs = click.argument("jobs", nargs=-1, required=True)


def _command(*flags: options.Decorator) -> Any:
    schedule_id = click.argument("schedule_id")
    return options.group(click.command(), schedule_id, *flags, options.connection_flags)


def _motion_of(schedule: Schedule) -> GetMotionResponse:
    motion = schedule.motion()
    require_confirming(schedule.id, motion.options)
    return motion


@_command(options.json_flag)
def moves(schedule_id: str, **flags: Any) -> None:
    """List the moves under way, the oldest first."""
    with client_of(flags) as client:
        motion = _motion_of(client.schedule(schedule_id))
    if flags["as_json"]:
        click.echo(json_of(motion))
        return
    under_way = counted(len(motion.under_way), "move")
    click.echo(
        f"Revision {motion.revision}: {under_way} under way, {motion.moves_to_come:,} to come"
    )
    by_age = sorted(
        motion.under_way, key=lambda each: (-each.age.seconds, natural(each.move.job_id))
    )
    rows = [
        [
            shown(each.move.job_id),
            shown(each.move.from_machine) or "(new)",
            shown(each.move.to_machine),
            duration(each.age.seconds),
        ]
        for each in by_age
    ]
    if rows:
        print_table([["job", "from", "to", "under way for"], *rows], "<<<>")
    for rest in motion.rests:
        left = rest.time_left.seconds
        end = f"for {duration(left)} more" if left else "until the next delta"
        click.echo(f"{shown(rest.machine_id)} rests {end}, since moves to it have failed.")


def _moves_of(schedule: Schedule, jobs: Sequence[str]) -> list[Move]:
    under_way = {each.move.job_id: each.move for each in _motion_of(schedule).under_way}
    for job in jobs:
        if job not in under_way:
            raise InvalidArgument(f"job {job!r} has no move under way, so nothing was changed")
    return [under_way[job] for job in jobs]


def _present(update: Update, as_json: bool) -> None:
    if as_json:
        click.echo(json_of(update))
    else:
        print_update(update)


@_command(_jobs, options.json_flag)
def confirm(schedule_id: str, jobs: tuple[str, ...], **flags: Any) -> None:
    """Say that the moves of these JOBS have arrived."""
    with client_of(flags) as client:
        schedule = client.schedule(schedule_id)
        _present(schedule.confirm(*_moves_of(schedule, jobs)), flags["as_json"])


@_command(_jobs, options.json_flag)
def fail(schedule_id: str, jobs: tuple[str, ...], **flags: Any) -> None:
    """Say that the moves of these JOBS have failed, so that they are where they were."""
    with client_of(flags) as client:
        schedule = client.schedule(schedule_id)
        _present(schedule.fail(*_moves_of(schedule, jobs)), flags["as_json"])


@_command(
    click.argument("machine"),
    click.option(
        "--timeout", type=click.FloatRange(0), metavar="SECONDS", help="Then exit with 3."
    ),
)
def wait(schedule_id: str, machine: str, timeout: float | None, **flags: Any) -> None:
    """Wait until a drained MACHINE is really empty, and safe to switch off."""
    with client_of(flags, retry_for=60) as client, progress("Waiting"):
        is_empty = client.schedule(schedule_id).wait_until_empty(machine, timeout)
    if not is_empty:
        click.echo(f"{shown(machine)} is not empty yet.")
        sys.exit(_NOT_EMPTY)
    click.echo(f"{shown(machine)} is empty, and safe to switch off.")
