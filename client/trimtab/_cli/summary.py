"""Answers in plain words, with bars for the loads."""

import math
import sys
from collections import Counter
from collections.abc import Mapping, Sequence

import click

from ..v1.model_pb2 import STOP_REASON_BUDGET, STOP_REASON_TIME_LIMIT, Certificate, Instance, Move
from ..v1.schedule_pb2 import Update
from .figures import far_from_level, resource_use, wave_sizes
from .terminal import counted, natural, number, print_table, shown, warn

_BAR, _MOST_MACHINES, _MOST_MOVES, _MOST_WAVES = 36, 24, 20, 12


def size_of(instance: Instance) -> str:
    return f"{counted(len(instance.jobs), 'job')} on {counted(len(instance.machines), 'machine')}"


def gap(certificate: Certificate) -> str:
    bound = certificate.makespan_lower_bound
    over = certificate.makespan / bound - 1 if bound else 0.0
    return f"{100 * over:.3g}%" if over > 1e-9 else ""


def verdict(certificate: Certificate) -> list[str]:
    """The certificate as sentences; the first starts with whether it is certified."""
    makespan, cost = number(certificate.makespan), certificate.migration_cost
    close = f"at most {gap(certificate)} above the best possible" if gap(certificate) else "optimal"
    state = "Certified" if certificate.certified else "Not certified"
    said = [f"{state}: makespan {makespan} is {close}."]
    floor = certificate.migration_cost_lower_bound
    if cost > floor * (1 + 1e-9):
        said.append(
            f"The moves cost {number(cost)}; reaching the optimum costs at least {number(floor)}."
        )
    elif cost and not certificate.broken_rules:
        said.append(f"The moves cost {number(cost)}, and the optimum cannot be reached for less.")
    if certificate.broken_rules:
        broken = counted(certificate.broken_rules, "rule")
        said[0] = f"{state}: {broken} still broken, at makespan {makespan}."
    elif certificate.level:
        said.append("It is level: no machine can gain by handing jobs to another.")
    said.append(certificate.explanation)
    if certificate.stop_reason == STOP_REASON_TIME_LIMIT and not (
        certificate.certified or certificate.broken_rules
    ):
        said.append("A longer time limit or a larger epsilon may certify it.")
    elif certificate.stop_reason == STOP_REASON_BUDGET:
        said.append("A larger budget would let more jobs move.")
    return said


def print_certificate(certificate: Certificate) -> None:
    first, *rest = verdict(certificate)
    click.secho(first, fg="green" if certificate.certified else "yellow", bold=True)
    for sentence in rest:
        click.echo(shown(sentence))
    if certificate.unmet:
        click.secho("Unmet:", fg="yellow", bold=True)
    for unmet in certificate.unmet:
        click.echo(f"  {shown(unmet.explanation)}")


def percent(share: float) -> str:
    return "no room" if share == math.inf else f"{share:.0%}"


def print_resources(instance: Instance, assignment: Mapping[str, str]) -> None:
    rows = [
        [
            shown(name),
            f"{percent(use.overall)} used",
            f"fullest: {shown(use.fullest)}, {percent(use.shares[use.fullest])}",
        ]
        for name, use in resource_use(instance, assignment).items()
    ]
    if rows:
        click.echo()
        print_table(rows, "<><")


def warn_if_far_from_level(
    instance: Instance, assignment: Mapping[str, str], loads: Mapping[str, float]
) -> None:
    if pair := far_from_level(instance, assignment, loads):
        ends = " and ".join(f"{name!r} has {number(loads[name])}" for name in pair)
        hint = "Give --level to even them out, as far as the rules allow"
        warn(f"the loads are far from level: {ends}. {hint}")


def in_waves(moves: Sequence[Move]) -> str:
    if len(sizes := wave_sizes(moves)) < 2:
        return ""
    listed = ", ".join(map(str, sizes[:_MOST_WAVES])) + ", ..." * (len(sizes) > _MOST_WAVES)
    return f", in {len(sizes):,} waves ({listed})"


def stops_in(moves: Sequence[Move]) -> str:
    """A sentence on the jobs that this plan stops; empty if there are none."""
    stopped = sum(move.HasField("stop_in_wave") for move in moves)
    if not stopped:
        return ""
    return (
        f"{counted(stopped, 'job')} would be down for a part of this plan, to make room for others."
        " Give --keep-running for a plan that stops none."
    )


def warn_of_stops(moves: Sequence[Move]) -> None:
    if said := stops_in(moves):
        warn(said)


def remark_on(move: Move) -> str:
    if move.HasField("stop_in_wave"):
        return f"must stop as wave {move.stop_in_wave + 1} begins"
    return "forced" if move.forced else ""


def print_loads(loads: Mapping[str, float], assignment: Mapping[str, str]) -> None:
    held, top = Counter(assignment.values()), max(loads.values(), default=0) or 1
    block = "█" if "utf" in (sys.stdout.encoding or "").lower() else "#"
    names = sorted(loads, key=natural)
    if (hidden := len(names) - _MOST_MACHINES) > 0:
        names.sort(key=lambda name: -loads[name])
        del names[_MOST_MACHINES // 2 : -_MOST_MACHINES // 2]
    rows = [
        [
            shown(name),
            click.style(block * round(_BAR * loads[name] / top), fg="cyan"),
            number(loads[name]),
            counted(held[name], "job"),
        ]
        for name in names
    ]
    if hidden > 0:
        rows.insert(_MOST_MACHINES // 2, ["...", f"{hidden:,} more in between", "", ""])
    print_table(rows, "<<>>")


def migrations(moves: Sequence[Move]) -> list[Move]:
    return [move for move in moves if move.from_machine and move.to_machine]


def print_moves(moves: Sequence[Move]) -> None:
    """Jobs that left a machine first, since new jobs' places matter less."""
    ordered = sorted(
        moves, key=lambda move: (not move.from_machine, move.wave, natural(move.job_id))
    )
    waves = any(move.wave for move in moves)
    rows = [
        [
            shown(move.job_id),
            shown(move.from_machine) or "(new)",
            "->",
            shown(move.to_machine) or "(waits)",
            *[f"wave {move.wave + 1}"] * waves,
            remark_on(move),
        ]
        for move in ordered[:_MOST_MOVES]
    ]
    print_table(rows, "<><<<" + "<" * waves)
    if len(moves) > _MOST_MOVES:
        click.echo(f"  and {len(moves) - _MOST_MOVES:,} more; --json lists them all")
    if said := stops_in(moves):
        click.secho(said, fg="yellow", bold=True)


def print_update(update: Update, heading: str = "Revision") -> None:
    for warning in update.warnings:
        warn(warning)
    moved, placed = len(migrations(update.moves)), sum(not m.from_machine for m in update.moves)
    waiting = f", {update.waiting_jobs:,} waiting" if update.waiting_jobs else ""
    click.echo(
        f"{heading} {update.revision}: {counted(moved, 'job')} moved, {placed:,} placed{waiting}"
        + in_waves(update.moves)
    )
    print_moves(update.moves)
    print_certificate(update.certificate)
