"""Makespan scheduling and reoptimization, with a certificate on every answer.

>>> from trimtab_solvers import Problem, solve
>>> solution = solve(Problem.identical([3, 3, 2, 2], machines=2), previous=[0, 0, 1, 1])
>>> solution.certificate.makespan, solution.certificate.migration_cost
(5.0, 2.0)
"""

from ._algorithms.analysis import Analysis
from ._algorithms.library import analyze, solve
from ._model.problem import Problem
from ._model.shape import MachineModel
from ._model.stated_rules import Spread
from ._model.types import (
    Algorithm,
    Balance,
    Certificate,
    InvalidProblem,
    NotApplicable,
    Options,
    Packing,
    Peak,
    Rule,
    Solution,
    StopReason,
    Unmet,
)

__all__ = [
    "Algorithm",
    "Analysis",
    "Balance",
    "Certificate",
    "InvalidProblem",
    "MachineModel",
    "NotApplicable",
    "Options",
    "Packing",
    "Peak",
    "Problem",
    "Rule",
    "Solution",
    "Spread",
    "StopReason",
    "Unmet",
    "analyze",
    "solve",
]
