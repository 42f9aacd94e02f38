"""Row d as a picture: moves against time, a panel for each size."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

_STYLES = {
    "Trimtab": ("#3b82c4", "o"),
    "CP-SAT": ("#d1495b", "s"),
    "HiGHS": ("#17794a", "D"),
    "Rebalancer": ("#e08e0b", "^"),
}


def plot_moves(table: list[dict[str, Any]], path: Path) -> None:
    sizes = list(dict.fromkeys(line["instance"] for line in table))
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    for axes, size in zip(figure.subplots(1, len(sizes), sharex=True), sizes, strict=True):
        lines = [line for line in table if line["instance"] == size]
        points = {
            name: [(x[f"{name} s"], x[name]) for x in lines if x[name]]
            for name in list(_STYLES)[1:]
        }
        points["Trimtab"] = [(line["ms"] / 1000, line["moves"]) for line in lines]
        for name, (color, marker) in _STYLES.items():
            seconds, moves = [p[0] for p in points[name]], [p[1] for p in points[name]]
            axes.scatter(seconds, moves, color=color, marker=marker, label=name, alpha=0.85)
        highest = max(moves for own in points.values() for _, moves in own)
        axes.set(title=size, xscale="log", xlabel="seconds", ylim=(0, 1.15 * highest))
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("jobs moved")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
    figure.suptitle("A tenth more machines join (jobs x machines). Lower left is better.")
    figure.savefig(path, dpi=110)
