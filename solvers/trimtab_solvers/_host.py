"""What the server takes from the solvers, beside their public names.

Jobs and machines cross this line as slots, names and plain numbers, never as records. The server
has kernels of its own for reading large requests, and compiles them as the solvers do.
"""

from ._algorithms.task import Task
from ._algorithms.warm import warm_kernels
from ._live.batch import BY_SPEED
from ._live.decision import Decision
from ._live.full_solve import FullSolve
from ._live.pending import PendingDelta
from ._live.reasons import Reason
from ._live.schedule import Claim, LiveSchedule
from ._live.state import MachineSpec
from ._model.arrays import NOWHERE, Array
from ._model.clock import Clock
from ._model.jit import compiled_kernels, helper, kernel, ship_kernels, wide
from ._model.labels import Match, Selector, selector_of
from ._model.numerics import FASTEST, LARGEST, SLOWEST
from ._model.types import balances_of
from ._pacing.schedule import PacedSchedule
from ._pacing.situation import Situation
from ._packing.task import PackingTask
from ._run.unmet import ignoring_all

__all__ = [
    "BY_SPEED",
    "FASTEST",
    "LARGEST",
    "NOWHERE",
    "SLOWEST",
    "Array",
    "Claim",
    "Clock",
    "Decision",
    "FullSolve",
    "LiveSchedule",
    "MachineSpec",
    "Match",
    "PacedSchedule",
    "PackingTask",
    "PendingDelta",
    "Reason",
    "Selector",
    "Situation",
    "Task",
    "balances_of",
    "compiled_kernels",
    "helper",
    "ignoring_all",
    "kernel",
    "selector_of",
    "ship_kernels",
    "warm_kernels",
    "wide",
]
