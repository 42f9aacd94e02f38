"""Makespan scheduling and reoptimization, with a certificate on every answer.

>>> from trimtab_solvers import Problem, solve
>>> solution = solve(Problem.identical([3, 3, 2, 2], machines=2), previous=[0, 0, 1, 1])
>>> solution.certificate.makespan, solution.certificate.migration_cost
(5.0, 2.0)
"""

from ._algorithms.analysis import Analysis, analyze
from ._algorithms.task import solve
from ._model.problem import Problem
from ._model.shape import MachineModel
from ._model.types import (
    Algorithm,
    Certificate,
    InvalidProblem,
    NotApplicable,
    Options,
    Solution,
    StopReason,
)

__all__ = [
    "Algorithm",
    "Analysis",
    "Certificate",
    "InvalidProblem",
    "MachineModel",
    "NotApplicable",
    "Options",
    "Problem",
    "Solution",
    "StopReason",
    "analyze",
    "solve",
]
