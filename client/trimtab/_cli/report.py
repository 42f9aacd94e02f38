"""A report as one HTML file, with no script and nothing to fetch."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from .._files.content import Content
from .._pages.drawing import Loads, chart, table, text, write_page
from .._words import natural, number
from ..v1.model_pb2 import Certificate, Move, Peak
from .figures import loads_under, wave_sizes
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
from .uses import Units, Use, change_on, resource_use


def _lines(bound: float, cap: float) -> dict[str, tuple[str, float]]:
    return {"bound": ("lower bound", bound), "cap": ("cap", cap)}


def _peak_chart(peak: Peak, before: Use | None, after: Use) -> str:
    """A machine that has no room for what it holds has a use of 0 here."""

    def finite(use: Use) -> Loads:
        return {name: own if own < math.inf else 0.0 for name, own in use.machines.items()}

    drawn = chart(
        before and finite(before), finite(after), _lines(peak.lower_bound, peak.cap), after.said
    )
    return f"<h2>{text(peak.resource)}</h2>{drawn}"


def _resources(before: Mapping[str, Use], after: Mapping[str, Use]) -> str:
    """For each resource that has limits, how full the machine is that is fullest."""

    def bar(kind: str, use: Use) -> str:
        share = use.machines[use.fullest]
        over = " over" * (share > 1 + 1e-9)
        return f'<b class="{kind}{over}" style="width:{100 * min(share, 1):.1f}%"></b>'

    rows = []
    for name, use in after.items():
        old = before.get(name)
        was = f"<small>{old.on(old.fullest)} →</small> " if old else ""
        if use.is_share:
            rows.append(
                f'<span class="name">{text(name)}</span><span class="track whole">'
                f"{bar('before', old) if old else ''}{bar('after', use)}</span>"
                f'<span class="figure"><small>{use.said(use.overall)} in all; fullest</small>'
                f" {was}{use.on(use.fullest)} <small>on {text(use.fullest)}</small></span>"
            )
    return f'<h2>Resources</h2><div class="bars">{"".join(rows)}</div>' if rows else ""


def _unmet(certificate: Certificate, units: Units) -> str:
    items = "".join(f"<li>{text(line)}</li>" for line in unmet_lines(certificate.unmet, units))
    return f'<h2 class="doubtful">Unmet</h2><ul>{items}</ul>' if items else ""


def write_report(
    path: str,
    title: str,
    content: Content,
    assignment: Mapping[str, str],
    moves: Sequence[Move],
    certificate: Certificate,
) -> None:
    instance, previous, units = content.instance, content.assignment, content.units
    before = loads_under(instance, previous) if previous else None
    after = loads_under(instance, assignment)
    uses = resource_use(instance, assignment, units)
    old_uses = resource_use(instance, previous, units) if previous else {}
    moved, held = migrations(moves), Counter(assignment.values())
    figures, charts = {}, []
    if certificate.makespan or not certificate.peaks:
        bound = certificate.makespan_lower_bound
        was = f"<small>{number(max(before.values()))} →</small> " if before else ""
        figures["Makespan"] = was + number(certificate.makespan)
        figures["Lower bound"], figures["Above the bound"] = number(bound), gap(certificate) or "0%"
        charts.append(
            chart(before, after, _lines(bound, bound * (1 + certificate.epsilon)), number)
        )
    for peak in (peak for peak in certificate.peaks if peak.resource in uses):
        use, old = uses[peak.resource], old_uses.get(peak.resource)
        was = f"<small>{old.on(old.fullest)} →</small> " if old else ""
        figures[f"Peak of {text(peak.resource)}"] = was + use.said(peak.use)
        charts.append(_peak_chart(peak, old, use))
    figures["Jobs moved"] = f"{len(moved):,} <small>of {len(instance.jobs):,}</small>"
    if len(waves := wave_sizes(moves)) > 1:
        figures["Waves"] = f"{len(waves):,} <small>of up to {max(waves):,} moves</small>"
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
    write_page(
        path,
        figures,
        title=text(title),
        size=size_of(instance),
        state="good" if is_all_well(certificate) else "doubtful",
        verdict=text(first),
        details=text(" ".join([*rest, stops_in(moves)]).strip()),
        chart="".join(charts),
        unmet=_unmet(certificate, units),
        resources=_resources(old_uses, uses),
        tables=table("Moves", ("Wave", "Job", "From", "To", ""), move_rows, True)
        + table(
            "Machines",
            ("Machine", "Jobs", "Before" * bool(before), "Load", *map(text, uses)),
            machine_rows,
            False,
        )
        + table("Assignment", ("Job", "Machine"), job_rows, False),
    )
