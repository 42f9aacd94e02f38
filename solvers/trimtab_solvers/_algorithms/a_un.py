"""A_UN: the reapproximation scheme for uniform machines.

Promise: makespan <= (1 + eps) OPT, and cost <= the least cost of reaching OPT.

Machine i holds T s_i. A job is small up to delta times the least capacity, and the large ones are
rounded down into classes of ratio 1 + delta. A layered graph has a layer for each machine, and a
node for each count of the classes still to place. An edge is a configuration, and weighs what it
costs that machine. The lightest path from all the jobs to none is the answer.

Thesis section 4.3. It picks its path before it prices the small jobs, which can miss the cheapest;
here an edge's weight has both. The graph is built cheapest first, and only where the eviction
bound leaves a path in the running.
"""

from .._run.run import Run
from .rounded import Method, solve_rounded

PATH = Method("path", lambda layers, path, cost: (path, cost))


def solve(run: Run) -> bool:
    return solve_rounded(run, PATH)
