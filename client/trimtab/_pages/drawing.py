"""The parts of an HTML page: charts and tables, with no script and nothing to fetch."""

from collections.abc import Callable, Mapping, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from string import Template

from .._errors import InvalidArgument
from .._words import counted, natural, shown

# With more machines than this, a bar for each gives way to a curve through all of them.
_MOST_BARS = 40
_MOST_ROWS = 5000
_WIDTH, _HEIGHT = 900, 300
_LINES_HEIGHT, _MOVES_HEIGHT, _WIDEST_BAR, _TEXT_HEIGHT = 90, 36, 12, 14

Loads = Mapping[str, float]
# How a chart writes a figure.
Say = Callable[[float], str]


class Html(str):
    """Markup, as opposed to text."""


def text(value: str) -> str:
    return value if isinstance(value, Html) else escape(shown(value))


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
            f'<span class="name" title="{text(name)}">{text(name)}</span>'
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


def table(title: str, titles: Sequence[str], rows: Sequence[Sequence[str]], opened: bool) -> str:
    if not rows:
        return ""
    head = "".join(f"<th>{name}</th>" for name in titles)
    body = "".join(
        f"<tr>{''.join(f'<td>{text(cell)}</td>' for cell in row)}</tr>" for row in rows[:_MOST_ROWS]
    )
    more = len(rows) - _MOST_ROWS
    note = f"<p>And {more:,} more.</p>" if more > 0 else ""
    return (
        f"<details{' open' * opened}><summary>{title} ({len(rows):,})</summary><div class='scroll'>"
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>{note}</details>"
    )


def chart(
    before: Loads | None, after: Loads, lines: Mapping[str, tuple[str, float]], say: Say
) -> str:
    """`lines` has the name and the place of a solid "bound", and perhaps of a dashed "cap"."""
    marks = {kind: at for kind, (_, at) in lines.items()}
    top = 1.04 * max([*marks.values(), *after.values(), *(before or {}).values()]) or 1
    keys = {"before": "before", "after": "after"} if before else {}
    keys |= {kind: f"{name} {say(at)}" for kind, (name, at) in lines.items()}
    legend = "".join(f'<span><i class="{kind}"></i>{label}</span>' for kind, label in keys.items())
    draw = _bars if len(after) <= _MOST_BARS else _curves
    return f'<div class="legend">{legend}</div>{draw(before, after, marks, top, say)}'


def timeline(
    title: str, points: Sequence[tuple[float, float, int]], ends: Sequence[str], say: Say
) -> str:
    """Each point has a height, its bound, and a number of moves. `ends` name the first and last."""
    heights = [value for point in points for value in point[:2]]
    low, high = 0.98 * min(heights), 1.02 * max(heights) or 1
    width, most = _WIDTH / len(points), max(point[2] for point in points)

    def y(value: float) -> float:
        return round(_LINES_HEIGHT * (high - value) / (high - low), 1)

    def line(k: int) -> str:
        return "".join(
            f"{'V' if n else 'M0 '}{y(point[k])}H{width * (n + 1):.1f}"
            for n, point in enumerate(points)
        )

    floor = _LINES_HEIGHT + _MOVES_HEIGHT + 10
    bars = "".join(
        f"M{width * n:.1f} {floor}v-{max(2, _MOVES_HEIGHT * moved / most):.1f}"
        f"h{min(0.8 * width, _WIDEST_BAR):.1f}V{floor}"
        for n, (*_, moved) in enumerate(points)
        if moved
    )
    labels = {y(max(heights)): say(max(heights))}
    if y(min(heights)) - y(max(heights)) > _TEXT_HEIGHT:
        labels[y(min(heights))] = say(min(heights))
    if most:
        labels[floor - _MOVES_HEIGHT + 4] = counted(most, "job")
    return (
        f'<div class="legend"><span><i class="after"></i>{title}</span>'
        '<span><i class="bound"></i>lower bound</span>'
        '<span><i class="before"></i>jobs moved</span></div>'
        f'<svg viewBox="-70 -10 {_WIDTH + 80} {floor + 36}" role="img" aria-label="Over time">'
        f'<path class="moves" d="{bars}"/><path class="axis" d="M0 {floor}H{_WIDTH}"/>'
        f'<path class="bound" d="{line(1)}"/><path class="height" d="{line(0)}"/>'
        + "".join(
            f'<text x="-8" y="{at}" dy="4" text-anchor="end">{said}</text>'
            for at, said in labels.items()
        )
        + f'<text y="{floor + 20}">{text(ends[0])}</text>'
        f'<text x="{_WIDTH}" y="{floor + 20}" text-anchor="end">{text(ends[1])}</text></svg>'
    )


def changed(before: str | None, after: str) -> str:
    return f"<small>{before} →</small> {after}" if before is not None else after


def tiles(figures: Mapping[str, str]) -> str:
    return "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in figures.items())


def packaged(name: str) -> str:
    return (resources.files(__package__) / name).read_text("utf-8")


def write_page(path: str, figures: Mapping[str, str], **parts: str) -> None:
    """`parts` fill the template, and all must be HTML already."""
    template = Template(packaged("report.html"))
    try:
        Path(path).write_text(
            template.substitute(parts, figures=tiles(figures), style=packaged("page.css")), "utf-8"
        )
    except OSError as error:
        raise InvalidArgument(f"cannot write {path}: {error.strerror}") from None
