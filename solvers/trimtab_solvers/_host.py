"""All that the server takes from the solvers.

Jobs and machines cross this line as slots and plain numbers, never as records.
"""

from ._algorithms.analysis import Analysis, analyze_model
from ._algorithms.table import Names
from ._algorithms.task import Task
from ._algorithms.warm import warm_quick_steps, warm_searches, warm_slow_steps
from ._live.batch import BY_SPEED, Batch
from ._live.planner import Decision, Planner, Stall, decision_of, stall_of
from ._live.state import LiveState, Machines, Snapshot
from ._model.arrays import NOWHERE, Array
from ._model.clock import Clock
from ._model.numerics import FASTEST, LARGEST, SLOWEST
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
    "BY_SPEED",
    "FASTEST",
    "LARGEST",
    "NOWHERE",
    "SLOWEST",
    "Algorithm",
    "Analysis",
    "Array",
    "Batch",
    "Certificate",
    "Clock",
    "Decision",
    "InvalidProblem",
    "LiveState",
    "Machines",
    "Names",
    "NotApplicable",
    "Options",
    "Planner",
    "Snapshot",
    "Solution",
    "Stall",
    "StopReason",
    "Task",
    "analyze_model",
    "decision_of",
    "stall_of",
    "warm_quick_steps",
    "warm_searches",
    "warm_slow_steps",
]
