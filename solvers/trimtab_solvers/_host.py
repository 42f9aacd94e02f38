"""All that the server takes from the solvers.

Jobs and machines cross this line as slots, names and plain numbers, never as records.
"""

from ._algorithms.analysis import Analysis, analyze_question
from ._algorithms.task import Task
from ._algorithms.warm import warm_quick_steps, warm_searches, warm_slow_steps
from ._live.backlog import Aims, Backlog, after_plan, stall_of
from ._live.batch import BY_SPEED, Batch
from ._live.planner import Decision, Planner, decision_of
from ._live.rulebook import Traits
from ._live.state import LiveState, Machines, MachineSpec, Proven, Snapshot
from ._model.arrays import NOWHERE, Array, homes
from ._model.clock import Clock
from ._model.names import Names
from ._model.numerics import FASTEST, LARGEST, SLOWEST
from ._model.types import (
    Algorithm,
    Certificate,
    InvalidProblem,
    NotApplicable,
    Options,
    Rule,
    Solution,
    StopReason,
)
from ._steps.unmet import Obstacles, refusal

__all__ = [
    "BY_SPEED",
    "FASTEST",
    "LARGEST",
    "NOWHERE",
    "SLOWEST",
    "Aims",
    "Algorithm",
    "Analysis",
    "Array",
    "Backlog",
    "Batch",
    "Certificate",
    "Clock",
    "Decision",
    "InvalidProblem",
    "LiveState",
    "MachineSpec",
    "Machines",
    "Names",
    "NotApplicable",
    "Obstacles",
    "Options",
    "Planner",
    "Proven",
    "Rule",
    "Snapshot",
    "Solution",
    "StopReason",
    "Task",
    "Traits",
    "after_plan",
    "analyze_question",
    "decision_of",
    "homes",
    "refusal",
    "stall_of",
    "warm_quick_steps",
    "warm_searches",
    "warm_slow_steps",
]
