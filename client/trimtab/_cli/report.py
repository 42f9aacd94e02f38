"""A report as one HTML file, with no script and nothing to fetch."""

from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from string import Template

from .._errors import InvalidArgument
from ..v1.model_pb2 import Certificate, Instance, Move
from .figures import Use, loads_under, resource_use, wave_sizes
from .summary import gap, migrations, percent, remark_on, size_of, stops_in, verdict
from .terminal import counted, natural, number, shown

# With more machines than this, a bar for each gives way to a curve through all of them.
_MOST_BARS = 40
_MOST_ROWS = 5000
_WIDTH, _HEIGHT = 900, 300

Loads = Mapping[str, float]


def _text(value: str) -> str:
    return escape(shown(value))


def _bars(before: Loads | None, after: Loads, marks: Mapping[str, float], top: float) -> str:
    def share(load: float) -> str:
        return f"{100 * load / top:.2f}%"

    lines = "".join(
        f'<i class="{kind}" style="left:{share(at)}"></i>' for kind, at in marks.items()
    )
    rows = []
    for name in sorted(after, key=natural):
        was = f'<b class="before" style="width:{share(before[name])}"></b>' if before else ""
        change = f"<small>{number(before[name])} →</small> " if before else ""
        rows.append(
            f'<span class="name" title="{_text(name)}">{_text(name)}</span>'
            f'<span class="track">{was}'
            f'<b class="after" style="width:{share(after[name])}"></b>{lines}</span>'
            f'<span class="figure">{change}{number(after[name])}</span>'
        )
    return f'<div class="bars">{"".join(rows)}</div>'


def _curves(before: Loads | None, after: Loads, marks: Mapping[str, float], top: float) -> str:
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
        parts.append(f'<text x="-8" y="{y(load)}" dy="4" text-anchor="end">{number(load)}</text>')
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


def _resources(before: Mapping[str, Use], after: Mapping[str, Use]) -> str:
    """For each resource, how full the machine is that is fullest."""

    def bar(kind: str, share: float) -> str:
        over = " over" * (share > 1 + 1e-9)
        return f'<b class="{kind}{over}" style="width:{100 * min(share, 1):.1f}%"></b>'

    rows = []
    for name, use in after.items():
        fullest, old = use.shares[use.fullest], before.get(name)
        was = f"<small>{percent(old.shares[old.fullest])} →</small> " if old else ""
        rows.append(
            f'<span class="name">{_text(name)}</span><span class="track whole">'
            f"{bar('before', old.shares[old.fullest]) if old else ''}{bar('after', fullest)}</span>"
            f'<span class="figure"><small>{percent(use.overall)} in all; fullest</small>'
            f" {was}{percent(fullest)} <small>on {_text(use.fullest)}</small></span>"
        )
    return f'<h2>Resources</h2><div class="bars">{"".join(rows)}</div>' if rows else ""


def _unmet(certificate: Certificate) -> str:
    items = "".join(f"<li>{_text(unmet.explanation)}</li>" for unmet in certificate.unmet)
    return f'<h2 class="doubtful">Unmet</h2><ul>{items}</ul>' if items else ""


def write_report(
    path: str,
    title: str,
    instance: Instance,
    previous: Mapping[str, str],
    assignment: Mapping[str, str],
    moves: Sequence[Move],
    certificate: Certificate,
) -> None:
    before, after = (
        loads_under(instance, previous) if previous else None,
        loads_under(instance, assignment),
    )
    bound = certificate.makespan_lower_bound
    marks = {"bound": bound, "cap": bound * (1 + certificate.epsilon)}
    highest = max((before or {}).values(), default=0)
    top = 1.04 * max(highest, certificate.makespan, marks["cap"]) or 1
    moved, held = migrations(moves), Counter(assignment.values())
    figures = {
        "Makespan": (f"<small>{number(highest)} →</small> " if before else "")
        + number(certificate.makespan),
        "Lower bound": number(bound),
        "Above the bound": gap(certificate) or "0%",
        "Jobs moved": f"{len(moved):,} <small>of {len(instance.jobs):,}</small>",
    }
    if len(waves := wave_sizes(moves)) > 1:
        figures["Waves"] = f"{len(waves):,} <small>of up to {max(waves):,} moves</small>"
    uses = resource_use(instance, assignment)
    keys = {"before": "before"} if before else {}
    keys |= {"after": "after" if before else "load", "bound": f"lower bound {number(bound)}"}
    keys["cap"] = f"cap {number(marks['cap'])} (epsilon {certificate.epsilon:g})"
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
            *(percent(use.shares[name]) for use in uses.values()),
        )
        for name in sorted(after, key=lambda name: (-after[name], natural(name)))
    ]
    job_rows = [(job, assignment[job]) for job in sorted(assignment, key=natural)]
    first, *rest = verdict(certificate)
    page = Template((resources.files(__package__) / "report.html").read_text("utf-8")).substitute(
        title=_text(title),
        size=size_of(instance),
        state="good" if certificate.certified else "doubtful",
        verdict=_text(first),
        details=_text(" ".join([*rest, stops_in(moves)]).strip()),
        figures="".join(
            f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in figures.items()
        ),
        legend="".join(
            f'<span><i class="{kind}"></i>{label}</span>' for kind, label in keys.items()
        ),
        chart=(_bars if len(after) <= _MOST_BARS else _curves)(before, after, marks, top),
        unmet=_unmet(certificate),
        resources=_resources(resource_use(instance, previous) if previous else {}, uses),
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
