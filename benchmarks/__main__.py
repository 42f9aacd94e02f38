"""Runs rows of the benchmark, prints each as a Markdown table, and saves it as JSON."""

import json
import tempfile
from pathlib import Path
from typing import Any

import click

from . import (
    ageing,
    algorithms,
    balance,
    dashboard,
    kafka,
    kubernetes,
    large_changes,
    latency,
    makespans,
    motion,
    moves,
    noise,
    operations,
    packing,
    release,
    rules,
)
from .plot import plot_moves
from .rig import ROOT, Rig

ROWS = {
    name.removeprefix("row_"): function
    for module in (
        latency,
        large_changes,
        moves,
        makespans,
        algorithms,
        operations,
        rules,
        ageing,
        balance,
        motion,
        noise,
        packing,
        kafka,
        kubernetes,
        dashboard,
        release,
    )
    for name, function in vars(module).items()
    if name.startswith("row_")
}


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return "-" if value is None else str(value)


@click.command()
@click.argument("rows", nargs=-1, type=click.Choice(sorted(ROWS)))
@click.option("--data", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(rows: tuple[str, ...], data: Path | None) -> None:
    """Run ROWS, or all but the soak. Without --data, the public instances are left out."""
    results = ROOT / "benchmarks/results"
    results.mkdir(exist_ok=True)
    for name in rows or sorted(set(ROWS) - {"soak"}, key=lambda name: (len(name), name)):
        print(f"\n## {name}\n", flush=True)
        table: list[dict[str, Any]] = []
        with tempfile.TemporaryDirectory() as folder:
            for line in ROWS[name](Rig(Path(folder), data)):
                if not table:
                    print(f"| {' | '.join(line)} |\n{'|---' * len(line)}|")
                print(f"| {' | '.join(map(_cell, line.values()))} |", flush=True)
                table.append(line)
        if not table:
            print("This row needs --data.")
        (results / f"{name}.json").write_text(json.dumps(table, indent=1))
        if name == "d":
            plot_moves(table, results / "moves.png")


main()
