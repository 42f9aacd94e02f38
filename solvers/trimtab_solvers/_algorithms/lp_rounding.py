"""LP rounding.

Promise: makespan <= 2 OPT, and cost <= the least cost of reaching OPT.

Forbid the pairs longer than T, solve the LP for the least migration cost with loads up to T, and
round it; that adds at most one job to a machine and nothing to the cost. Polynomial time.

Thesis Theorem 2.1, after Shmoys and Tardos. The thesis takes T = OPT, which is unknown. Here T
is the best makespan in hand, so the cost holds, and both bounds tighten until the makespan is
within twice the lower one.
"""

from .._model.arrays import Array
from .._model.numerics import TOLERANCE
from .._run.run import Run
from .._steps.linear import least_cost
from .._steps.polish import settle
from .._steps.tighten import tighten, tighten_briefly

# The LP is rounded at a makespan this near the bound, if the cheap steps reach one.
_NEAR = 1.005


def round_within_two(run: Run) -> Array | None:
    """None if time ran out."""
    tighten_briefly(run, _NEAR)
    while (rounded := least_cost(run, run.limit_at(run.upper))) is not None:
        makespan = run.measure(rounded).makespan
        if makespan <= run.limit_at(2 * run.lower) * (1 + TOLERANCE):
            return rounded
        if run.upper <= run.limit_at(run.lower) or not tighten(
            run, (1 + run.upper / run.lower) / 2
        ):
            break
    return None


def solve(run: Run) -> bool:
    if (rounded := round_within_two(run)) is None:
        return False
    settle(run, run.measure(rounded, "rounding"), 2 * run.lower)
    return True
