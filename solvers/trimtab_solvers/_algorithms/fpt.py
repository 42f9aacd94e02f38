"""The fixed-parameter scheme.

Promise: makespan <= (1 + eps) OPT, and cost <= the least cost of reaching OPT, for any costs.

Pairs longer than delta T are binary and the others fractional; rounding the fractions adds at
most delta T to a load. First find a makespan U <= (1 + delta) LB that way, then minimise the
migration cost at T = U. Exponential only in the number of long pairs.

Thesis section 3.2. HiGHS branches in place of its 2^k enumeration, and the second programme
takes the scheme from makespans to reoptimization.
"""

from .._programmes.objective import Objective
from .._programmes.pairwise import Pairwise
from .._run.run import Run
from .scheme import approximate, reapproximate


def _programme(objective: Objective, slack: float) -> Pairwise:
    return Pairwise(objective, slack * objective.longest)


def solve(run: Run) -> bool:
    return approximate(run, _programme) and reapproximate(run, _programme)
