"""`pack`: which machines to switch off, and what that saves."""

import math
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from .._cli_shared import options
from .._cli_shared.fill import with_headroom
from .._cli_shared.options import Flags, any_client
from .._cli_shared.terminal import print_table, progress
from .._errors import FailedPrecondition
from .._files.content import Content
from .._sync import Client
from .._words import MOST_NAMES, counted, listed, money
from ..v1.model_pb2 import Instance, Options
from .answer import Response, answer_flags, files_argument, present, read, solving
from .report import write_report
from .savings import Point, Savings, curve_table, point_of, savings_of

# The curve is tried at these shares of what the whole plan costs.
_BUDGETS = (1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4)
_BAR = 24


def _plan(client: Client, content: Content, instance: Instance, flags: Flags) -> Response:
    fixed = flags["fixed_effort"]
    try:
        if not content.assignment:
            return client.solve(instance, options=content.options, fixed_effort=fixed)
        places = content.assignment
        return client.reoptimize(instance, (), places, options=content.options, fixed_effort=fixed)
    except FailedPrecondition as error:
        if not flags["fill"]:
            raise
        raise FailedPrecondition(f"{error} (That is of the room that --fill leaves.)") from None


def _other_plans(
    client: Client, content: Content, instance: Instance, answer: Response
) -> Iterator[Response]:
    """Each has a fixed effort, so a run with that budget and more time does at least as well."""

    def within(budget: float | None) -> Response:
        own = Options.FromString(content.options.SerializeToString())
        own.ClearField("time_limit")
        own.ClearField("migration_budget")
        places = content.assignment
        return client.reoptimize(
            instance, (), places, options=own, migration_budget=budget, fixed_effort=True
        )

    whole = answer
    if content.options.HasField("migration_budget"):
        yield (whole := within(None))
    cost = whole.certificate.migration_cost
    budgets = {math.ceil(share * cost) if cost % 1 == 0 else share * cost for share in _BUDGETS}
    yield from (within(budget) for budget in sorted(budgets) if budget < cost)


def _curve(answer: Response, others: Sequence[Response], before: float) -> list[Point]:
    """From the cheapest plan. One that leaves more unmet, or saves no more, is left out."""
    proof, points = answer.certificate, [point_of(answer, is_the_answer=True)]
    points += [
        point_of(other)
        for other in others
        if other.certificate.broken_rules <= proof.broken_rules
        and len(other.assignment) >= len(answer.assignment)
    ]
    curve, lowest = [], before
    for point in sorted(
        points, key=lambda point: (point.cost, not point.is_the_answer, point.price)
    ):
        if point.is_the_answer or (point.price < lowest and not math.isclose(point.price, lowest)):
            curve.append(point)
            lowest = min(lowest, point.price)
    return curve if len(curve) > 1 else []


def _print_curve(savings: Savings, curve: Sequence[Point]) -> None:
    block = "█" if "utf" in (sys.stdout.encoding or "").lower() else "#"
    most, rows = savings.before - min(point.price for point in curve), curve_table(savings, curve)
    bars = [block * round(_BAR * (savings.before - point.price) / (most or 1)) for point in curve]
    for row, bar in zip(rows, ["", *bars], strict=True):
        row.insert(-1, click.style(bar, fg="cyan"))
    click.echo("\nSavings against moves; pick one with --budget")
    print_table(rows, ">>>>>><<")


def _print_savings(savings: Savings, curve: Sequence[Point]) -> None:
    click.echo()
    changes = {
        "Switch off": savings.emptied,
        "Switch on": savings.opened,
        "Leave off": savings.idle,
    }
    for verb, own in changes.items():
        if own:
            price = money(math.fsum(own.values()))
            click.echo(f"{verb} {counted(len(own), 'machine')}, priced at {price}: {listed(own)}")
    if any(len(own) > MOST_NAMES for own in changes.values()):
        click.echo("The report that --html writes lists them all.")
    click.secho(" ".join(savings.sentences()), bold=True)
    if curve:
        _print_curve(savings, curve)


@click.command()
@files_argument
@options.instance_flags
@options.fill_flag
@options.plan_flags
@click.option("--no-curve", is_flag=True, help="Do not try other budgets.")
@answer_flags
@options.moves_flag
def pack(files: tuple[str, ...], **flags: Any) -> None:
    """Put the jobs of FILE on the machines of least price, moving as few as can be.

    No job is stopped, unless you give --no-keep-running.
    """
    flags |= {"pack": True, "keep_running": flags["keep_running"] is not False}
    content = read(files, flags)
    # An export may have been balanced.
    for name in ("level", "balance", "algorithm"):
        content.options.ClearField(name)
    instance, others = with_headroom(content, flags["fill"]), []
    is_shown = flags["html"] or not (flags["as_json"] or flags["as_csv"])
    with any_client(flags) as client:
        with solving(content):
            answer = _plan(client, content, instance, flags)
        if content.assignment and is_shown and not flags["no_curve"]:
            with progress("Trying other budgets"):
                others = list(_other_plans(client, content, instance, answer))
    savings = savings_of(content, answer)
    curve = _curve(answer, others, savings.before)
    if flags["fill"]:
        content.how += f"; the plan and its bounds keep to --fill {','.join(flags['fill'])}"
    if flags["html"]:
        write_report(flags["html"], Path(files[0]).name, content, answer, curve)
    present(content, answer, flags, lambda: _print_savings(savings, curve))
