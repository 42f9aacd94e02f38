"""A_UN: the reapproximation scheme for uniform machines.

Promise: makespan <= (1 + eps) OPT, and cost <= the least cost of reaching OPT.

Machine i holds T s_i. A job is small up to delta times the least capacity, and the large ones are
rounded down into classes of ratio 1 + delta. One programme chooses each machine's class counts
and the small jobs it keeps. Undoing the rounding and seating the other small jobs add delta T
each. The programme has O(m log(b / delta) / delta) integer variables for a speed ratio of b.

Thesis section 4.3. A solution is a path through its layered graph, a layer for each machine;
the engines of `rounded` find the lightest without building the graph. The thesis picks its path
before it prices the small jobs, which can miss the cheapest; here both are priced together.
"""

from .._run import Run
from .rounded import solve_rounded


def solve(run: Run) -> bool:
    return solve_rounded(run)
