"""What callers pass to a solve, and what they get back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import cast

import numpy as np

from .arrays import Array
from .names import quoted


class InvalidProblem(ValueError):
    """The problem or an option is malformed."""


class NotApplicable(ValueError):
    """A job has no machine, or the named algorithm does not fit the problem."""


class TooLarge(MemoryError):
    """A method would pass one of its limits on size. The message completes "and then"."""


class Algorithm(Enum):
    """The value is the name of the algorithm's step in a certificate."""

    AUTOMATIC = "automatic"
    LP_ROUNDING = "lp_rounding"
    A_UM = "a_um"
    A_RES = "a_res"
    FPT = "fpt"
    GRAPH_BALANCING = "graph_balancing"
    A_ID = "a_id"
    A_UN = "a_un"


class StopReason(Enum):
    FINISHED = "finished"
    TIME_LIMIT = "time_limit"
    BUDGET = "budget"
    # Only a live schedule stops for this.
    UNDER_WAY = "under_way"


@dataclass(frozen=True)
class Balance:
    """A resource to keep even, beside the load.

    `epsilon` is that of the options unless it is given. Nothing moves to get a machine's use below
    `ignore_below`, which is a share of its capacity.
    """

    resource: str
    epsilon: float | None = None
    ignore_below: float = 0.0

    def __post_init__(self) -> None:
        if not (isinstance(self.resource, str) and self.resource):
            raise InvalidProblem(f"balance must name each resource, not give {self.resource!r}")
        field = f"balance of {quoted(self.resource)}"
        if self.epsilon is not None and not 0 <= self.epsilon <= 1:
            raise InvalidProblem(f"{field}: epsilon must be in [0, 1], not {self.epsilon}")
        if not 0 <= self.ignore_below < float("inf"):
            rule = "must be finite and not negative"
            raise InvalidProblem(f"{field}: ignore_below {rule}, not {self.ignore_below}")


def _balances(given: Sequence[Balance | str] | str) -> tuple[Balance, ...]:
    found: dict[str, Balance] = {}
    for each in [given] if isinstance(given, str | Balance) else given:
        balance = each if isinstance(each, Balance) else Balance(each)
        if balance.resource in found:
            raise InvalidProblem(f"balance names {quoted(balance.resource)} more than once")
        found[balance.resource] = balance
    return tuple(found.values())


def balances_of(options: "Options") -> tuple[Balance, ...]:
    return cast(tuple[Balance, ...], options.balance)


@dataclass(frozen=True, kw_only=True)
class Options:
    """`time_limit` is in seconds. `migration_budget` caps the cost of unforced moves.

    `level` also evens out the machines below the busiest. `moves_per_machine` is the most moves
    into one machine in a wave, and the most out of it; 0 is no limit. `moves_per_group` is the
    most running jobs of one `Spread` that move in a wave. With `keep_running` no
    job is ever stopped, and the bounds speak of the assignments that can be reached so. `balance`
    lists resources to keep even as well, each by its name or as a `Balance`. `pack` empties
    machines instead, for the least price. With `allow_waiting`, a job that fits nowhere is no
    error.
    """

    algorithm: Algorithm = Algorithm.AUTOMATIC
    epsilon: float = 0.05
    time_limit: float = 10.0
    migration_budget: float | None = None
    level: bool = False
    moves_per_machine: int = 0
    keep_running: bool = False
    balance: Sequence[Balance | str] = ()
    moves_per_group: int = 0
    pack: bool = False
    allow_waiting: bool = False

    def __post_init__(self) -> None:
        name = self.algorithm.name
        if not 0 <= self.epsilon <= 1:
            raise InvalidProblem(f"epsilon must be in [0, 1], not {self.epsilon}")
        if self.epsilon == 0 and self.algorithm in (Algorithm.FPT, Algorithm.A_ID, Algorithm.A_UN):
            raise InvalidProblem(f"epsilon must be more than 0 for {name}")
        if not self.time_limit >= 0:
            raise InvalidProblem(f"time_limit must not be negative, not {self.time_limit}")
        budget = self.migration_budget
        if budget is not None and not 0 <= budget < float("inf"):
            raise InvalidProblem(f"migration_budget must be finite and not negative, not {budget}")
        object.__setattr__(self, "balance", _balances(self.balance))
        for option in ("migration_budget", "level", "keep_running", "balance", "pack"):
            is_set = budget is not None if option == "migration_budget" else getattr(self, option)
            if is_set and self.algorithm is not Algorithm.AUTOMATIC:
                raise InvalidProblem(f"{option} needs the automatic solver, not {name}")
        for option in ("level", "balance") if self.pack else ():
            if getattr(self, option):
                raise InvalidProblem(f"pack empties machines and {option} evens them: choose one")
        for option in ("moves_per_machine", "moves_per_group"):
            most = getattr(self, option)
            if not (most >= 0 and most % 1 == 0):
                raise InvalidProblem(f"{option} must be a whole number from 0, not {most}")


class Rule(Enum):
    PLACEMENT = "placement"
    CAPACITY = "capacity"
    SPREAD = "spread"
    SELECTOR = "selector"
    DRAIN = "drain"


@dataclass(frozen=True, slots=True)
class Unmet:
    """A rule that is still broken, or a job that waits. Each index is set where it applies."""

    rule: Rule
    job: int | None
    machine: int | None
    explanation: str


@dataclass(frozen=True, slots=True)
class Peak:
    """The highest use of a balanced resource, a machine that has it, and what is proven of it."""

    resource: str
    use: float
    machine: int | None
    lower_bound: float
    cap: float


@dataclass(frozen=True, slots=True)
class Packing:
    """The price of the machines that hold a job, and the machines that the moves leave empty."""

    price: float
    price_lower_bound: float
    emptied: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True)
class Certificate:
    """What is proven about an assignment. Both lower bounds hold however the solve stopped."""

    makespan: float
    makespan_lower_bound: float
    migration_cost: float
    migration_cost_lower_bound: float
    certified: bool
    epsilon: float
    stop_reason: StopReason
    steps: tuple[str, ...]
    explanation: str
    broken_rules: int = 0
    unmet: tuple[Unmet, ...] = ()
    level: bool = False
    peaks: tuple[Peak, ...] = ()
    packing: Packing | None = None


def _none() -> Array:
    return np.zeros(0, np.int32)


@dataclass(frozen=True)
class Solution:
    """`assignment` holds each job's machine, and `loads` each machine's load.

    `waves` holds the wave of each job that moves, and `stops` the wave at whose start a job must
    stop, if no order has room for it to go on running. Both are -1 for the other jobs.
    """

    assignment: Array
    loads: Array
    certificate: Certificate
    waves: Array = field(default_factory=_none)
    stops: Array = field(default_factory=_none)
