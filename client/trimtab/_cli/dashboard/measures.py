"""The load and the resources of a board's machines, each against its cap."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ..._pages.charts import Lines, Say, is_above
from ..._reports import SIZES
from ..._words import number
from ..uses import use_of
from .board import Board


class Measure(NamedTuple):
    # A resource, or `SIZES`.
    figure: str
    values: Mapping[str, float]
    lines: Lines
    say: Say
    is_share: bool = False

    @property
    def title(self) -> str:
        return self.figure or "load"

    @property
    def cap(self) -> float:
        return self.lines["cap"][1] if "cap" in self.lines else math.inf

    def is_over(self, machine: str) -> bool:
        return is_above(self.values[machine], self.cap)

    def nearness(self, machine: str) -> float:
        """To the cap, which is at 1."""
        value, cap = self.values[machine], self.cap
        if value == math.inf or not cap:
            return math.inf if value else 0.0
        return value / cap


def measures_of(board: Board) -> list[Measure]:
    """The load, then what is balanced, then the other resources."""
    machines, proof, found = board.mirror.machines, board.mirror.certificate, []
    if proof.makespan and not proof.HasField("packing"):
        bound, sums = proof.makespan_lower_bound, board.tally.sums(SIZES)
        lines = {"bound": ("lower bound", bound), "cap": ("cap", (1 + proof.epsilon) * bound)}
        found.append(Measure(SIZES, {n: sums.get(n, 0.0) for n in machines}, lines, number))
    peaks = {peak.resource: peak for peak in proof.peaks}
    for name in sorted(board.tally.resources, key=lambda name: name not in peaks):
        use = use_of(name, board.tally.sums(name), list(machines.values()), "")
        lines = {"bound": ("lower bound", peaks[name].lower_bound)} if name in peaks else {}
        if name in peaks and peaks[name].cap < use.cap:
            lines["cap"] = "cap", peaks[name].cap
        elif use.is_share:
            lines["cap"] = "capacity", use.cap
        found.append(Measure(name, use.machines, lines, use.said, use.is_share))
    return found


def last_sample(board: Board, machine: str, figure: str) -> float | None:
    """Of its jobs together. One that has no sample counts at its figure."""
    samples, amounts = board.past.samples.get(figure, {}), board.tally.on(machine, figure)
    if not (sampled := [job for job in amounts if job in samples] if samples else []):
        return None
    speed = 1.0
    if figure == SIZES:
        speed = board.mirror.machines[machine].speed or 1.0
        sampled = [job for job in sampled if machine not in board.mirror.jobs[job].times]
    return math.fsum({**amounts, **{job: samples[job] / speed for job in sampled}}.values())
