"""A report as one HTML file, with no script and nothing to fetch."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from string import Template

from .._errors import InvalidArgument
from .._files.content import Content
from ..v1.model_pb2 import Certificate, Move, Peak
from .figures import loads_under, wave_sizes
from .summary import gap, migrations, remark_on, size_of, stops_in, unmet_lines, verdict
from .terminal import counted, natural, number, shown
from .uses import Units, Use, change_on, resource_use

# With more machines than this, a bar for each gives way to a curve through all of them.
_MOST_BARS = 40
_MOST_ROWS = 5000
_WIDTH, _HEIGHT = 900, 300

Loads = Mapping[str, float]
# How a chart writes a figure.
Say = Callable[[float], str]


def _text(value: str) -> str:
    return escape(shown(value))


def _bars(
    before: Loads | None, after: Loads, marks: Mapping[str, float], top: float, say: Say
) -> str:
    def share(load: float) -> str:
        return f"{100 * load / top:.2f}%"

    lines = "".join(
        f'<i class="{kind}" style="left:{share(at)}"></i>' for kind, at in marks.items()
    )
    rows = []
    for name in sorted(after, key=natural):
        was = f'<b class="before" style="width:{share(before[name])}"></b>' if before else ""
        change = f"<small>{say(before[name])} →</small> " if before else ""
        rows.append(
            f'<span class="name" title="{_text(name)}">{_text(name)}</span>'
            f'<span class="track">{was}'
            f'<b class="after" style="width:{share(after[name])}"></b>{lines}</span>'
            f'<span class="figure">{change}{say(after[name])}</span>'
        )
    return f'<div class="bars">{"".join(rows)}</div>'


def _curves(
    before: Loads | None, after: Loads, marks: Mapping[str, float], top: float, say: Say
) -> str:
    def y(load: float) -> str:
        return f"{_HEIGHT * (1 - load / top):.1f}"

    def outline(loads: Loads) -> str:
        falling = sorted(loads.values(), reverse=True)
        count = min(len(falling), _WIDTH)
        # Each step shows the highest of the machines that it stands for.
        steps = (
            f"V{y(falling[k * len(falling) // count])}H{_WIDTH * (k + 1) / count:.1f}"
            for k in range(count)
        )
        return f"M0 {_HEIGHT}{''.join(steps)}V{_HEIGHT}"

    parts = [f'<path class="after" d="{outline(after)}"/>']
    parts += [f'<path class="before" d="{outline(before)}"/>'] if before else []
    parts += [f'<path class="{kind}" d="M0 {y(at)}H{_WIDTH}"/>' for kind, at in marks.items()]
    step = float(f"{top / 5:.1g}")
    for load in (k * step for k in range(8) if k * step <= top):
        parts.append(f'<text x="-8" y="{y(load)}" dy="4" text-anchor="end">{say(load)}</text>')
    parts.append(
        f'<text x="{_WIDTH / 2}" y="{_HEIGHT + 22}" text-anchor="middle">'
        f"{counted(len(after), 'machine')}, from the most loaded to the least</text>"
    )
    box = f"-70 -10 {_WIDTH + 80} {_HEIGHT + 40}"
    return f'<svg viewBox="{box}" role="img" aria-label="Machine loads">{"".join(parts)}</svg>'


def _table(title: str, titles: Sequence[str], rows: Sequence[Sequence[str]], opened: bool) -> str:
    if not rows:
        return ""
    head = "".join(f"<th>{name}</th>" for name in titles)
    body = "".join(
        f"<tr>{''.join(f'<td>{_text(cell)}</td>' for cell in row)}</tr>"
        for row in rows[:_MOST_ROWS]
    )
    more = len(rows) - _MOST_ROWS
    note = f"<p>And {more:,} more; <code>--json</code> lists them all.</p>" if more > 0 else ""
    return (
        f"<details{' open' * opened}><summary>{title} ({len(rows):,})</summary><div class='scroll'>"
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>{note}</details>"
    )


def _chart(before: Loads | None, after: Loads, bound: float, cap: float, say: Say) -> str:
    marks = {"bound": bound, "cap": cap}
    top = 1.04 * max([cap, *after.values(), *(before or {}).values()]) or 1
    keys = {"before": "before", "after": "after"} if before else {"after": "load"}
    keys |= {"bound": f"lower bound {say(bound)}", "cap": f"cap {say(cap)}"}
    legend = "".join(f'<span><i class="{kind}"></i>{label}</span>' for kind, label in keys.items())
    draw = _bars if len(after) <= _MOST_BARS else _curves
    return f'<div class="legend">{legend}</div>{draw(before, after, marks, top, say)}'


def _peak_chart(peak: Peak, before: Use | None, after: Use) -> str:
    """A machine that has no room for what it holds has a use of 0 here."""

    def finite(use: Use) -> Loads:
        return {name: own if own < math.inf else 0.0 for name, own in use.machines.items()}

    chart = _chart(before and finite(before), finite(after), peak.lower_bound, peak.cap, after.said)
    return f"<h2>{_text(peak.resource)}</h2>{chart}"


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
                f'<span class="name">{_text(name)}</span><span class="track whole">'
                f"{bar('before', old) if old else ''}{bar('after', use)}</span>"
                f'<span class="figure"><small>{use.said(use.overall)} in all; fullest</small>'
                f" {was}{use.on(use.fullest)} <small>on {_text(use.fullest)}</small></span>"
            )
    return f'<h2>Resources</h2><div class="bars">{"".join(rows)}</div>' if rows else ""


def _unmet(certificate: Certificate, units: Units) -> str:
    items = "".join(f"<li>{_text(line)}</li>" for line in unmet_lines(certificate.unmet, units))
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
    before, after = (
        loads_under(instance, previous) if previous else None,
        loads_under(instance, assignment),
    )
    uses = resource_use(instance, assignment, units)
    old_uses = resource_use(instance, previous, units) if previous else {}
    moved, held = migrations(moves), Counter(assignment.values())
    figures, charts = {}, []
    if certificate.makespan or not certificate.peaks:
        bound = certificate.makespan_lower_bound
        was = f"<small>{number(max(before.values()))} →</small> " if before else ""
        figures["Makespan"] = was + number(certificate.makespan)
        figures["Lower bound"], figures["Above the bound"] = number(bound), gap(certificate) or "0%"
        charts.append(_chart(before, after, bound, bound * (1 + certificate.epsilon), number))
    for peak in (peak for peak in certificate.peaks if peak.resource in uses):
        use, old = uses[peak.resource], old_uses.get(peak.resource)
        was = f"<small>{old.on(old.fullest)} →</small> " if old else ""
        figures[f"Peak of {_text(peak.resource)}"] = was + use.said(peak.use)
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
    page = Template((resources.files(__package__) / "report.html").read_text("utf-8")).substitute(
        title=_text(title),
        size=size_of(instance),
        state="good" if certificate.certified else "doubtful",
        verdict=_text(first),
        details=_text(" ".join([*rest, stops_in(moves)]).strip()),
        figures="".join(
            f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in figures.items()
        ),
        chart="".join(charts),
        unmet=_unmet(certificate, units),
        resources=_resources(old_uses, uses),
        tables=_table("Moves", ("Wave", "Job", "From", "To", ""), move_rows, True)
        + _table(
            "Machines",
            ("Machine", "Jobs", "Before" * bool(before), "Load", *map(_text, uses)),
            machine_rows,
            False,
        )
        + _table("Assignment", ("Job", "Machine"), job_rows, False),
    )
    try:
        Path(path).write_text(page, "utf-8")
    except OSError as error:
        raise InvalidArgument(f"cannot write {path}: {error.strerror}") from None
