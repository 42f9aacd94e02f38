"""A report as one HTML file, with no script and nothing to fetch."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from .._files.content import Content
from .._pages import write_page
from .._pages.charts import Chart, Lines, Loads
from .._pages.parts import Figure, Table
from .._words import money, natural, number
from ..v1.model_pb2 import Certificate, Peak
from .answer import Response, moves_in
from .figures import loads_under, wave_sizes
from .savings import Point, Savings, curve_table, savings_of, trade_off
from .summary import (
    gap,
    is_all_well,
    migrations,
    remark_on,
    size_of,
    stops_in,
    unmet_lines,
    verdict,
)
from .uses import Use, change_on, resource_use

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


def _peak_chart(peak: Peak, before: Use | None, after: Use) -> Chart:
    """A machine that has no room for what it holds has a use of 0 here."""

    def finite(use: Use) -> Loads:
        return {name: own if own < math.inf else 0.0 for name, own in use.machines.items()}

    return Chart(
        before and finite(before), finite(after), _lines(peak.lower_bound, peak.cap), after.said
    )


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


def write_report(
    path: str, title: str, content: Content, response: Response, curve: Sequence[Point] = ()
) -> None:
    """`curve` has what a packing would save with other budgets."""
    assignment, certificate, moves = (
        response.assignment,
        response.certificate,
        moves_in(response) or (),
    )
    savings = savings_of(content, response) if certificate.HasField("packing") else None
    instance, previous, units = content.instance, content.assignment, content.units
    before = loads_under(instance, previous) if previous else None
    after = loads_under(instance, assignment)
    uses = resource_use(instance, assignment, units)
    old_uses = resource_use(instance, previous, units) if previous else {}
    moved, held = migrations(moves), Counter(assignment.values())
    figures, load_chart, peak_charts = {}, None, {}
    if savings:
        figures = _price_figures(savings, certificate)
    elif certificate.makespan or not certificate.peaks:
        bound = certificate.makespan_lower_bound
        was = number(max(before.values())) if before else None
        figures["Makespan"] = Figure(number(certificate.makespan), was)
        figures["Lower bound"] = Figure(number(bound))
        figures["Above the bound"] = Figure(gap(certificate) or "0%")
        load_chart = Chart(before, after, _lines(bound, bound * (1 + certificate.epsilon)), number)
    for peak in (peak for peak in certificate.peaks if peak.resource in uses):
        use, old = uses[peak.resource], old_uses.get(peak.resource)
        was = old.on(old.fullest) if old else None
        figures[f"Peak of {peak.resource}"] = Figure(use.said(peak.use), was)
        peak_charts[peak.resource] = _peak_chart(peak, old, use)
    figures["Jobs moved"] = Figure(f"{len(moved):,}", note=f"of {len(instance.jobs):,}")
    if len(waves := wave_sizes(moves)) > 1:
        figures["Waves"] = Figure(f"{len(waves):,}", note=f"of up to {max(waves):,} moves")
    move_rows = [
        (str(move.wave + 1), move.job_id, move.from_machine, move.to_machine, remark_on(move))
        for move in sorted(moved, key=lambda move: move.wave)
    ]
    machine_rows = [
        (
            name,
            f"{held[name]:,}",
            number(before[name]) if before else "",
            number(after[name]),
            *(change_on(name, old_uses.get(key), use, "→") for key, use in uses.items()),
        )
        for name in sorted(after, key=lambda name: (-after[name], natural(name)))
    ]
    job_rows = [(job, assignment[job]) for job in sorted(assignment, key=natural)]
    first, *rest = verdict(certificate, units)
    machine_titles = ("Machine", "Jobs", "Before" if before else "", "Load", *uses)
    write_page(
        path,
        _TEMPLATE,
        title=title,
        size=size_of(instance),
        is_well=is_all_well(certificate),
        verdict=first,
        details=" ".join(
            [*(savings.sentences() if savings else ()), *rest, stops_in(moves)]
        ).strip(),
        unmet=unmet_lines(certificate.unmet, units),
        figures=figures,
        load_chart=load_chart,
        peak_charts=peak_charts,
        savings=savings and curve and trade_off(savings, curve),
        resources=[
            _fullest(name, old_uses.get(name), use) for name, use in uses.items() if use.is_share
        ],
        tables=[
            *(_price_tables(savings, curve) if savings else ()),
            Table("Moves", ("Wave", "Job", "From", "To", ""), move_rows),
            Table("Machines", machine_titles, machine_rows, opened=False),
            Table("Assignment", ("Job", "Machine"), job_rows, opened=False),
        ],
    )
