"""What the server takes from the solvers, beside their public names.

Jobs and machines cross this line as slots, names and plain numbers, never as records.
"""

from ._algorithms.task import Task
from ._algorithms.warm import warm_kernels
from ._live.batch import BY_SPEED
from ._live.decision import Decision
from ._live.full_solve import FullSolve
from ._live.planner import Planner
from ._live.schedule import Claim, LiveSchedule
from ._live.state import MachineSpec
from ._model.arrays import NOWHERE
from ._model.clock import Clock
from ._model.numerics import FASTEST, LARGEST, SLOWEST
from ._model.types import balances_of

__all__ = [
    "BY_SPEED",
    "FASTEST",
    "LARGEST",
    "NOWHERE",
    "SLOWEST",
    "Claim",
    "Clock",
    "Decision",
    "FullSolve",
    "LiveSchedule",
    "MachineSpec",
    "Planner",
    "Task",
    "balances_of",
    "warm_kernels",
]
