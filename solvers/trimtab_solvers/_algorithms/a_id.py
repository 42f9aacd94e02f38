"""A_ID: the reapproximation scheme for identical machines.

Promise: makespan <= (1 + eps) OPT, and cost <= the least cost of reaching OPT.

It searches A_UN's rounded problem, with one capacity: O(log(1 / delta) / delta) size classes, and
time exponential only in their number times the machines'.

Thesis section 4.2. That enumerates multisets of configurations (10^80 of them a machine at
eps = 0.1) and matches each to the machines at least cost. A machine's class counts are its
configuration, so both engines of `rounded` choose the multiset and the matching at once.
"""

from .._run import Run
from .rounded import solve_rounded


def solve(run: Run) -> bool:
    return solve_rounded(run)
