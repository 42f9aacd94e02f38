"""What a packing saves, and what it would with other budgets."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._files.content import Content
from .._pages.charts import Curve
from .._words import counted, money
from .answer import Response, moves_in
from .figures import price_of
from .summary import migrations

Prices = Mapping[str, float]


class Savings(NamedTuple):
    """A machine counts in a price while it holds a job."""

    before: float
    after: float
    bound: float
    used_before: int
    used_after: int
    emptied: Prices
    opened: Prices
    # Those that hold no job, before or after.
    idle: Prices

    def share(self, saved: float) -> str:
        return f"{saved / self.before:.1%}" if self.before else "0%"

    def sentences(self) -> list[str]:
        used = counted(self.used_after, "machine")
        if not self.used_before:
            return [
                f"The jobs go on {used}, at a price of {money(self.after)}."
                f" No plan has a price below {money(self.bound)}."
            ]
        saved, most = self.before - self.after, self.before - self.bound
        prices = f"from {money(self.before)} to {money(self.after)}"
        said = f"The price goes {prices}, which saves {money(saved)} ({self.share(saved)})."
        if math.isclose(self.before, self.after):
            said = f"The price stays at {money(self.after)}."
        elif saved < 0:
            said = f"The price rises {prices}, to place the jobs and keep the rules."
        if most < 0 or math.isclose(self.before, self.bound):
            return [said, f"No plan has a price below {money(self.bound)}."]
        return [said, f"No plan could save more than {money(most)} ({self.share(most)})."]


def savings_of(content: Content, response: Response) -> Savings:
    machines, packing = content.instance.machines, response.certificate.packing
    prices = {each.id: price_of(each) for each in machines}
    was = {content.assignment.get(job.id, "") for job in content.instance.jobs} & prices.keys()
    now = set(response.assignment.values())
    changes = was - now, now - was if was else (), prices.keys() - was - now
    return Savings(
        math.fsum(prices[name] for name in was),
        packing.price,
        packing.price_lower_bound,
        len(was),
        len(now),
        *({name: prices[name] for name in names} for names in changes),
    )


class Point(NamedTuple):
    """A plan that was made."""

    cost: float
    moved: int
    price: float
    emptied: int
    is_the_answer: bool


def point_of(response: Response, is_the_answer: bool = False) -> Point:
    proof, moved = response.certificate, len(migrations(moves_in(response) or ()))
    return Point(
        proof.migration_cost, moved, proof.packing.price, len(proof.packing.emptied), is_the_answer
    )


def curve_table(savings: Savings, curve: Sequence[Point]) -> list[list[str]]:
    """Its first row has the titles. Where each move costs 1, the budget is the moves."""
    rows = [["budget", "moves", "switch off", "price", "saves", "", ""]]
    for point in curve:
        saved = savings.before - point.price
        rows.append(
            [
                f"{point.cost:.12g}",
                f"{point.moved:,}",
                f"{point.emptied:,}",
                money(point.price),
                money(saved),
                savings.share(saved),
                "this plan" * point.is_the_answer,
            ]
        )
    return rows


def trade_off(savings: Savings, curve: Sequence[Point]) -> Curve:
    points = [(point.moved, max(0.0, savings.before - point.price)) for point in curve]
    chosen = [place for place, point in zip(points, curve, strict=True) if point.is_the_answer]
    return Curve(points, chosen, savings.before - savings.bound, money)
