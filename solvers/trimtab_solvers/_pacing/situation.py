"""What the server knows of a delta to a schedule whose moves are confirmed."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple


class Situation(NamedTuple):
    """The plan itself is made with no limit on a wave. These limits apply as it is handed out."""

    per_machine: int
    per_group: int
    # Whether the last update left moves to come, and whether the options are those that it had.
    is_owed: bool = False
    keeps_options: bool = True
    holds: bool = False
    # The machine that each job's move has just failed to reach, by slots.
    failed: Mapping[int, int] = {}
    # For a job, the machine of each of its failed moves. None if no job has any.
    failures_of: Callable[[int], Sequence[int]] | None = None
