"""Where the bars, lines and labels of a chart go. `charts.html` draws them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from .._words import counted, natural

# With more machines than this, a bar for each gives way to a curve through all of them.
_MOST_BARS = 40
_WIDTH, _HEIGHT = 900, 300
_LINES_HEIGHT, _MOVES_HEIGHT, _WIDEST_BAR, _TEXT_HEIGHT = 90, 36, 12, 14
_HEADROOM, _ROUNDING = 1.04, 1 + 1e-9

Loads = Mapping[str, float]
# How a chart writes a figure.
Say = Callable[[float], str]
# The name and the place of a solid "bound", and perhaps of a dashed "cap".
Lines = Mapping[str, tuple[str, float]]
# Each has a height, its bound, and a number of moves.
Points = Sequence[tuple[float, float, int]]
# Each has a number of moves, and what they gain.
Places = Sequence[tuple[int, float]]


def is_above(load: float, cap: float) -> bool:
    """An infinite use is of a resource that the machine lacks."""
    return load == math.inf or load > cap * _ROUNDING


def highest_finite(loads: Iterable[float]) -> float:
    return max((load for load in loads if load < math.inf), default=0.0)


def _on_an_axis(say: Say, value: float) -> str:
    """A long number would not fit in the margin."""
    said = say(value)
    return f"{value:.4g}".replace("e+0", "e").replace("e+", "e") if said.count(",") > 1 else said


def _ticks(top: float) -> list[float]:
    step = float(f"{top / 5:.1g}")
    return [k * step for k in range(8) if k * step <= top]


class Chart:
    """Each machine's load, as bars or as a curve."""

    width, height = _WIDTH, _HEIGHT

    def __init__(
        self, before: Loads | None, after: Loads, lines: Lines, say: Say, scale: float = 0.0
    ) -> None:
        """It reaches at least to `scale`, so that several can be compared. So does infinity."""
        self.before, self.after, self.say = before, after, say
        self.marks = {kind: at for kind, (_, at) in lines.items()}
        loads = (*self.marks.values(), *after.values(), *(before or {}).values())
        self._top = _HEADROOM * max(scale, highest_finite(loads)) or 1
        self.legend = {"before": "before", "after": "after"} if before else {}
        self.legend |= {kind: f"{name} {say(at)}" for kind, (name, at) in lines.items()}
        if over := sum(map(self.is_over, after)):
            self.legend["over"] = f"{over:,} over"
        self.has_bars = len(after) <= _MOST_BARS

    def names(self) -> list[str]:
        return sorted(self.after, key=natural)

    def is_over(self, name: str) -> bool:
        return is_above(self.after[name], self.marks.get("cap", math.inf))

    def share(self, load: float) -> str:
        return f"{100 * min(load / self._top, 1):.2f}%"

    def y(self, load: float) -> str:
        return f"{_HEIGHT * max(1 - load / self._top, 0):.1f}"

    def outline(self, loads: Loads) -> str:
        falling = sorted(loads.values(), reverse=True)
        count = min(len(falling), _WIDTH)
        # Each step shows the highest of the machines that it stands for.
        steps = (
            f"V{self.y(falling[k * len(falling) // count])}H{_WIDTH * (k + 1) / count:.1f}"
            for k in range(count)
        )
        return f"M0 {_HEIGHT}{''.join(steps)}V{_HEIGHT}"

    def outline_of_those_over(self) -> str:
        return self.outline(
            {name: own if self.is_over(name) else 0 for name, own in self.after.items()}
        )

    def ticks(self) -> dict[float, str]:
        return {own: _on_an_axis(self.say, own) for own in _ticks(self._top)}


@dataclass
class Timeline:
    """A height and its bound over time, above bars of the jobs that moved."""

    title: str
    # The names of the first point and the last.
    ends: Sequence[str]
    # SVG paths.
    heights: str
    bounds: str
    moves: str
    # By their distance from the top.
    labels: Mapping[float, str]
    width: int = _WIDTH
    floor: int = _LINES_HEIGHT + _MOVES_HEIGHT + 10


def timeline(
    title: str, points: Points, ends: Sequence[str], say: Say, scale: Points = ()
) -> Timeline:
    """Charts with one `scale`, which has the points of them all, can be compared."""
    scale = scale or points
    heights = [value for point in scale for value in point[:2]]
    low, high = 0.98 * min(heights), 1.02 * max(heights) or 1
    width, most = _WIDTH / len(points), max(point[2] for point in scale)

    def y(value: float) -> float:
        return round(_LINES_HEIGHT * (high - value) / (high - low), 1)

    def line(k: int) -> str:
        return "".join(
            f"{'V' if n else 'M0 '}{y(point[k])}H{width * (n + 1):.1f}"
            for n, point in enumerate(points)
        )

    floor = Timeline.floor
    bars = "".join(
        f"M{width * n:.1f} {floor}v-{max(2, _MOVES_HEIGHT * moved / most):.1f}"
        f"h{min(0.8 * width, _WIDEST_BAR):.1f}V{floor}"
        for n, (*_, moved) in enumerate(points)
        if moved
    )
    labels = {y(max(heights)): _on_an_axis(say, max(heights))}
    if y(min(heights)) - y(max(heights)) > _TEXT_HEIGHT:
        labels[y(min(heights))] = _on_an_axis(say, min(heights))
    if most:
        labels[floor - _MOVES_HEIGHT / 2] = counted(most, "job")
    return Timeline(title, ends, heights=line(0), bounds=line(1), moves=bars, labels=labels)


class Curve:
    """What is gained for each number of moves, from none, under a line that nothing passes."""

    width, height = _WIDTH, _HEIGHT

    def __init__(self, points: Places, marked: Places, bound: float, say: Say) -> None:
        self.points, self.marked, self.bound, self.say = points, marked, bound, say
        self._right = _HEADROOM * max(moves for moves, _ in points) or 1
        self._top = _HEADROOM * max(bound, *(gain for _, gain in points)) or 1

    def x(self, moves: float) -> str:
        return f"{_WIDTH * moves / self._right:.1f}"

    def y(self, gain: float) -> str:
        return f"{_HEIGHT * (1 - gain / self._top):.1f}"

    @property
    def line(self) -> str:
        return f"M0 {_HEIGHT}" + "".join(f"L{self.x(x)} {self.y(y)}" for x, y in self.points)

    def ticks(self) -> dict[float, str]:
        return {own: _on_an_axis(self.say, own) for own in _ticks(self._top)}

    def counts(self) -> list[int]:
        return sorted({int(moves) for moves in _ticks(self._right)})
