"""A plan for a live schedule, by slots."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array
from .._model.types import Certificate, Solution


class Decision(NamedTuple):
    """The slots of the jobs that get a machine or change it, and their new machines' slots.

    The target of one that gives way to a higher priority is NOWHERE.
    """

    slots: Array
    targets: Array
    certificate: Certificate
    # Each move's wave and the wave in which its job stops, or None if all are in the first.
    waves: Array | None = None
    stops: Array | None = None
    # Whether a full solve made it.
    searched: bool = False
    # The `Reason` for each move, if they are a step of a larger plan.
    reasons: list[int] | None = None

    @property
    def stops_a_job(self) -> bool:
        return self.stops is not None and bool((self.stops >= 0).any())


def decision_of(
    jobs: Array, machines: Array | None, home: Array, solution: Solution, searched: bool
) -> Decision:
    """`jobs` and `machines` are the slots of the solution's."""
    changed = solution.assignment != home
    targets = solution.assignment[changed]
    order = solution.waves[changed], solution.stops[changed]
    targets = targets if machines is None else np.append(machines, NOWHERE)[targets]
    proof = solution.certificate
    if proof.peaks and machines is not None and len(machines):
        peaks = (replace(peak, machine=int(machines[peak.machine])) for peak in proof.peaks)
        proof = replace(proof, peaks=tuple(peaks))
    return Decision(jobs[changed], targets, proof, *order, searched)
