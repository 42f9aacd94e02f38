"""Answers in plain words, with bars for the loads."""

import sys
from collections import Counter
from collections.abc import Mapping, Sequence

import click

from .._cli_shared.terminal import print_table, warn
from .._watch import is_paced
from .._words import counted, listed, money, natural, number, shown
from ..v1.model_pb2 import (
    RULE_DRAIN,
    RULE_PLACEMENT,
    STOP_REASON_BUDGET,
    STOP_REASON_TIME_LIMIT,
    STOP_REASON_UNDER_WAY,
    Certificate,
    Instance,
    Move,
    Options,
    Unmet,
)
from ..v1.schedule_pb2 import Update
from .figures import far_from_level, wave_sizes
from .uses import Units, Use, change_on, in_units, resource_use

_BAR, _MOST_MACHINES, _MOST_MOVES, _MOST_WAVES = 36, 24, 20, 12
_MOST_DRAINED = 3
_CUT_SHORT = STOP_REASON_BUDGET, STOP_REASON_UNDER_WAY
# A certificate lists no more of what is unmet.
MOST_UNMET = 20


def size_of(instance: Instance) -> str:
    return f"{counted(len(instance.jobs), 'job')} on {counted(len(instance.machines), 'machine')}"


def height_of(certificate: Certificate) -> tuple[str, float, float]:
    """What is to be low, how high it is, and its bound."""
    if certificate.HasField("packing"):
        return "price", certificate.packing.price, certificate.packing.price_lower_bound
    return "makespan", certificate.makespan, certificate.makespan_lower_bound


def height_in_brief(certificate: Certificate) -> str:
    if certificate.HasField("packing"):
        return f"price {money(certificate.packing.price)}"
    return number(certificate.makespan) if certificate.makespan else "-"


def gap(certificate: Certificate) -> str:
    _, height, bound = height_of(certificate)
    over = height / bound - 1 if bound else 0.0
    return f"{100 * over:.3g}%" if over > 1e-9 else ""


def _of_peaks(certificate: Certificate) -> str:
    cap = (1 + certificate.epsilon) * certificate.makespan_lower_bound
    heights = [(peak.resource, peak.use, peak.cap) for peak in certificate.peaks if peak.use]
    if certificate.makespan:
        heights.append(("the load", certificate.makespan, cap))
    above = [
        f"{name} is {f'{use / cap - 1:.1%} ' if cap else ''}above its cap"
        for name, use, cap in heights
        if use > cap * (1 + 1e-9)
    ]
    if above or not heights:
        return ", ".join(above) or "no job demands any of what is to be balanced"
    within = f"every machine is within the caps on {', '.join(name for name, *_ in heights)}"
    is_dear = certificate.migration_cost > certificate.migration_cost_lower_bound * (1 + 1e-9)
    return f"the cost is not proven the least, though {within}" if is_dear else within


def unmet_lines(unmet: Sequence[Unmet], units: Units) -> list[str]:
    """Drains come first. Of many jobs that one leaves behind, the first stands for all."""
    drained = [each for each in unmet if each.rule == RULE_DRAIN]
    hidden = drained[1:] if len(drained) > _MOST_DRAINED else []
    ordered = sorted(unmet, key=lambda each: each.rule != RULE_DRAIN)
    lines = [in_units(each.explanation, units) for each in ordered if each not in hidden]
    if hidden:
        names = ", ".join(repr(each.job_id) for each in hidden)
        more = ", and perhaps more" if len(unmet) == MOST_UNMET else ""
        lines.append(f"These jobs stay on draining machines too: {names}{more}.")
    return lines


def waiting_in(certificate: Certificate, count: int | None = None) -> str:
    """As "3 jobs waiting", or empty. Without their `count`, it goes by those that are listed."""
    hedge = ""
    if count is None:
        count = sum(each.rule == RULE_PLACEMENT for each in certificate.unmet)
        hedge = "at least " if len(certificate.unmet) == MOST_UNMET else ""
    return f"{hedge}{counted(count, 'job')} waiting" if count else ""


def unmet_in_brief(certificate: Certificate, waiting: int | None = None) -> str:
    broken = f"{counted(certificate.broken_rules, 'rule')} broken" * bool(certificate.broken_rules)
    return ", ".join(filter(None, (broken, waiting_in(certificate, waiting))))


def is_all_well(certificate: Certificate) -> bool:
    """A certificate leaves out the jobs that wait."""
    return certificate.certified and not certificate.unmet


def certified_in_brief(certificate: Certificate) -> str:
    if is_all_well(certificate):
        return "yes"
    return "in part" if certificate.certified else "no"


def verdict(certificate: Certificate, units: Units, waiting_jobs: int | None = None) -> list[str]:
    """The certificate as sentences; the first says what waits, and whether it is certified."""
    (name, height, bound), cost = height_of(certificate), certificate.migration_cost
    packs = certificate.HasField("packing")
    reached = f"{name} {money(height) if packs else number(height)}"
    close = f"at most {gap(certificate)} above the best possible" if gap(certificate) else "optimal"
    if height and not bound:
        close = "not proven to be near the best possible"
    state = "Certified" if certificate.certified else "Not certified"
    if not certificate.certified and certificate.stop_reason == STOP_REASON_UNDER_WAY:
        state += " while moves are to come"
    if waiting := waiting_in(certificate, waiting_jobs):
        rest = "the plan for the others is certified" if certificate.certified else "not certified"
        state = f"{waiting[0].upper()}{waiting[1:]} for a machine; {rest}"
    said = [f"{state}: {reached} is {close}."]
    if certificate.peaks:
        said = [f"{state}: {_of_peaks(certificate)}."]
    elif not (height or packs):
        said = [f"{state}: there is no load to even out."]
    least = certificate.migration_cost_lower_bound
    is_whole_plan = certificate.stop_reason != STOP_REASON_UNDER_WAY
    if is_whole_plan and cost > least * (1 + 1e-9):
        said.append(
            f"The moves cost {number(cost)}; reaching the optimum costs at least {number(least)}."
        )
    elif cost and not certificate.broken_rules and certificate.stop_reason not in _CUT_SHORT:
        said.append(f"The moves cost {number(cost)}, and the optimum cannot be reached for less.")
    if certificate.broken_rules:
        broken = counted(certificate.broken_rules, "rule")
        where = f", at {reached}" if height else ""
        said[0] = f"{state}: {broken} still broken{where}."
    elif certificate.level:
        said.append("It is level: no machine can gain by handing jobs to another.")
    # Beside a broken rule, talk of caps would hide the cause.
    if not (certificate.broken_rules and certificate.peaks):
        said.append(in_units(certificate.explanation, units))
    if certificate.stop_reason == STOP_REASON_TIME_LIMIT and not (
        certificate.certified or certificate.broken_rules
    ):
        said.append("A longer time limit or a larger epsilon may certify it.")
    elif certificate.stop_reason == STOP_REASON_BUDGET:
        said.append("A larger budget would let more jobs move.")
    return said


def print_certificate(certificate: Certificate, units: Units | None = None) -> None:
    first, *rest = verdict(certificate, units or {})
    click.secho(shown(first), fg="green" if is_all_well(certificate) else "yellow", bold=True)
    for sentence in rest:
        click.echo(shown(sentence))
    if certificate.unmet:
        click.secho("Unmet:", fg="yellow", bold=True)
    for line in unmet_lines(certificate.unmet, units or {}):
        click.echo(f"  {shown(line)}")


def evens_only_the_top(options: Options) -> bool:
    return not (options.level or options.balance or options.pack)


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
    each = ", ".join(map(str, sizes[:_MOST_WAVES])) + ", ..." * (len(sizes) > _MOST_WAVES)
    return f", in {len(sizes):,} waves ({each})"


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


def _print_totals(uses: Mapping[str, Use]) -> None:
    rows = [
        [
            shown(name),
            f"{use.said(use.overall)} used",
            f"fullest: {shown(use.fullest)}, {use.on(use.fullest)}",
        ]
        for name, use in uses.items()
    ]
    if rows:
        click.echo()
        print_table(rows, "<><")


def print_machines(
    instance: Instance,
    loads: Mapping[str, float],
    assignment: Mapping[str, str],
    previous: Mapping[str, str],
    units: Units,
) -> None:
    """Each machine's load, and its use of each resource before and after."""
    uses = resource_use(instance, assignment, units)
    before = resource_use(instance, previous, units) if previous else {}
    held, top = Counter(assignment.values()), max(loads.values(), default=0)
    has_loads = bool(top or not uses)
    block = "█" if "utf" in (sys.stdout.encoding or "").lower() else "#"
    width, names = _BAR // (3 if uses else 1), sorted(loads, key=natural)
    if (hidden := len(names) - _MOST_MACHINES) > 0:
        names.sort(
            key=lambda name: (
                -loads[name] if has_loads else -max(use.machines[name] for use in uses.values())
            )
        )
        del names[_MOST_MACHINES // 2 : -_MOST_MACHINES // 2]
    rows = []
    for name in names:
        bar = click.style(block * round(width * loads[name] / (top or 1)), fg="cyan")
        load = [bar, number(loads[name])] if has_loads else []
        changes = (change_on(name, before.get(key), use) for key, use in uses.items())
        rows.append([shown(name), *load, counted(held[name], "job"), *changes])
    align = "<" + "<>" * has_loads + ">" * (1 + len(uses))
    if hidden > 0:
        rows.insert(
            _MOST_MACHINES // 2, ["...", f"{hidden:,} more in between", *[""] * (len(align) - 2)]
        )
    if uses:
        rows.insert(0, ["", *["", "load"] * has_loads, "", *map(shown, uses)])
    print_table(rows, align)
    _print_totals(uses)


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
    done = f"{counted(moved, 'job')} moved, {placed:,} placed"
    if is_paced(update):
        done = f"{counted(moved + placed, 'move')} to start, {update.moves_to_come:,} to come"
    click.echo(f"{heading} {update.revision}: {done}{waiting}{in_waves(update.moves)}")
    print_moves(update.moves)
    if emptied := update.certificate.packing.emptied:
        click.echo(f"This leaves {counted(len(emptied), 'machine')} empty: {listed(emptied)}")
    print_certificate(update.certificate)
