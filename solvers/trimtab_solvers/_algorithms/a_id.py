"""A_ID: the reapproximation scheme for identical machines.

Promise: makespan <= (1 + eps) OPT, and cost <= the least cost of reaching OPT.

It is A_UN's rounded programme with one capacity: O(m log(1 / delta) / delta) integer variables.

Thesis section 4.2. That enumerates multisets of configurations (10^80 of them a machine at
eps = 0.1) and matches each to the machines at least cost. A machine's class counts are its
configuration, so the programme chooses the multiset and the matching at once.
"""

from .._run import Run
from .a_un import rounded_programme
from .scheme import run_scheme


def solve(run: Run) -> bool:
    return run_scheme(run, rounded_programme)
