"""A report as one HTML file, with no script and nothing to fetch."""

from collections.abc import Sequence
from typing import NamedTuple

from .._files.content import Content
from .._pages import write_page
from .._pages.charts import Chart, Lines, Loads, Say
from .._pages.parts import Figure, Table
from .._words import counted, money, natural, number
from ..v1.model_pb2 import RULE_PLACEMENT, Certificate
from .answer import Response
from .figures import wave_sizes
from .report_tables import Plan
from .savings import Point, Savings, curve_table, savings_of, trade_off
from .summary import (
    gap,
    is_all_well,
    migrations,
    size_of,
    stops_in,
    unmet_lines,
    verdict,
)
from .uses import Units, Use

_TEMPLATE = "_pages/report.html"


class _Fullest(NamedTuple):
    """Of a resource that has limits: the share that is used of the fullest machine's."""

    resource: str
    before: float | None
    after: float
    figure: Figure
    # The use of all the machines together, in words.
    overall: str


def _lines(bound: float, cap: float) -> Lines:
    return {"bound": ("lower bound", bound), "cap": ("cap", cap)}


def _chart(plan: Plan, before: Loads | None, after: Loads, lines: Lines, say: Say) -> Chart:
    return Chart(plan.by_label(before) if before else None, plan.by_label(after), lines, say)


def _fullest(resource: str, before: Use | None, after: Use) -> _Fullest:
    was = before.on(before.fullest) if before else None
    return _Fullest(
        resource,
        before.machines[before.fullest] if before else None,
        after.machines[after.fullest],
        Figure(after.on(after.fullest), was, f"on {after.fullest}"),
        after.said(after.overall),
    )


def _price_figures(savings: Savings, certificate: Certificate) -> dict[str, Figure]:
    was = money(savings.before) if savings.used_before else None
    were = f"{savings.used_before:,}" if savings.used_before else None
    return {
        "Price": Figure(money(savings.after), was),
        "Lower bound": Figure(money(savings.bound)),
        "Above the bound": Figure(gap(certificate) or "0%"),
        "Machines in use": Figure(f"{savings.used_after:,}", were),
    }


def _price_tables(savings: Savings, curve: Sequence[Point]) -> list[Table]:
    titles, *rows = curve_table(savings, curve)
    listed = {
        "Switch off": savings.emptied,
        "Switch on": savings.opened,
        "Stay empty": savings.idle,
    }
    return [Table("Savings for each budget", titles, rows)] + [
        Table(
            title,
            ("Machine", "Price"),
            [(name, money(own[name])) for name in sorted(own, key=natural)],
        )
        for title, own in listed.items()
    ]


def _unmet(certificate: Certificate, units: Units) -> tuple[str, list[str]]:
    """The broken rules, and a title that has their number."""
    broken = [each for each in certificate.unmet if each.rule != RULE_PLACEMENT]
    title = f"Broken rules ({certificate.broken_rules:,})"
    if len(broken) < certificate.broken_rules:
        title += f", of which a certificate explains the first {len(broken)}"
    return title, unmet_lines(broken, units)


def _move_figures(plan: Plan, jobs: int) -> dict[str, Figure]:
    figures = {"Jobs moved": Figure(f"{len(migrations(plan.moves)):,}", note=f"of {jobs:,}")}
    if placed := sum(not move.from_machine for move in plan.moves):
        figures["New jobs placed"] = Figure(f"{placed:,}")
    if plan.waiting:
        figures["Waiting"] = Figure(f"{len(plan.waiting):,}")
    if len(waves := wave_sizes(plan.moves)) > 1:
        figures["Waves"] = Figure(f"{len(waves):,}", note=f"of up to {counted(max(waves), 'move')}")
    return figures


def write_report(
    path: str, title: str, content: Content, response: Response, curve: Sequence[Point] = ()
) -> None:
    """`curve` has what a packing would save with other budgets."""
    certificate, plan = response.certificate, Plan(content, response)
    savings = savings_of(content, response) if certificate.HasField("packing") else None
    figures, load_chart, peak_charts = {}, None, {}
    if savings:
        figures = _price_figures(savings, certificate)
    elif certificate.makespan:
        bound = certificate.makespan_lower_bound
        was = number(max(plan.before.values())) if plan.before else None
        figures["Makespan"] = Figure(number(certificate.makespan), was)
        figures["Lower bound"] = Figure(number(bound))
        figures["Above the bound"] = Figure(gap(certificate) or "0%")
        lines = _lines(bound, bound * (1 + certificate.epsilon))
        load_chart = _chart(plan, plan.before, plan.after, lines, number)
    for peak in (peak for peak in certificate.peaks if peak.resource in plan.uses):
        use, old = plan.uses[peak.resource], plan.old_uses.get(peak.resource)
        was = old.on(old.fullest) if old else None
        figures[f"Peak of {peak.resource}"] = Figure(use.said(peak.use), was)
        lines, before = _lines(peak.lower_bound, peak.cap), old.machines if old else None
        peak_charts[peak.resource] = _chart(plan, before, use.machines, lines, use.said)
    first, *rest = verdict(certificate, content.units, len(plan.waiting))
    details = [*(savings.sentences() if savings else ()), plan.drains(), *rest]
    unmet_title, unmet = _unmet(certificate, content.units)
    write_page(
        path,
        _TEMPLATE,
        title=title,
        size=size_of(content.instance),
        is_well=is_all_well(certificate),
        verdict=first,
        details=" ".join(filter(None, [*details, stops_in(plan.moves)])),
        unmet_title=unmet_title,
        unmet=unmet,
        figures=figures | _move_figures(plan, len(content.instance.jobs)),
        load_chart=load_chart,
        peak_charts=peak_charts,
        savings=savings and curve and trade_off(savings, curve),
        resources=[
            _fullest(name, plan.old_uses.get(name), use)
            for name, use in plan.uses.items()
            if use.is_share
        ],
        tables=[*(_price_tables(savings, curve) if savings else ()), *plan.tables()],
    )
