"""A_ID: the reapproximation scheme for identical machines.

Promise: makespan <= (1 + eps) OPT, and cost <= the least cost of reaching OPT.

Large jobs are rounded down into O(log(1 / delta) / delta) classes. For each multiset of m
configurations that holds them all, match the configurations to the machines at least cost, and
keep the cheapest. That takes O(m^3) for each multiset.

Thesis section 4.2. Its list has 10^80 configurations a machine at eps = 0.1. Here multisets are
listed cheapest first, and only while the eviction bound says that they could beat the best so far.
"""

import numpy as np

from .._model.arrays import Array
from .._run.run import Run
from .._search.layers import Layers, configuration_costs
from .rounded import Method, solve_rounded

_MOST_MACHINES = 2000


def _matched(layers: Layers, multiset: Array, cost: float) -> tuple[Array, float]:
    """The cheapest way to give these configurations to the machines."""
    # Imported late, so that a start and a small delta do not pay for SciPy.
    from scipy.optimize import linear_sum_assignment

    if len(multiset) > _MOST_MACHINES:
        return multiset, cost
    costs = configuration_costs(layers, multiset)
    # The multiset was found in this order, whatever a rounding error says of it now.
    np.fill_diagonal(costs, np.minimum(costs.diagonal(), cost))
    machines, taken = linear_sum_assignment(costs)
    return multiset[taken], min(cost, float(costs[machines, taken].sum()))


MATCHING = Method("matching", _matched)


def solve(run: Run) -> bool:
    return solve_rounded(run, MATCHING)
