"""A_RES: pushing jobs along paths, for jobs that take one time wherever they run.

Promise: makespan <= p_max + L / phi, and after the search on Delta, <= p_max + OPT.

A machine above Delta + p_max hands a job to the next machine on a shortest path to one at or
below Delta. Distances never fall, so this ends. If no such path is left, the machines in reach
are all above Delta and their jobs can go nowhere else, so their mean load bounds OPT. Each push
searches the pairs at most once.

Thesis section 2.3, after Gairing et al. It flips whole paths, which does not keep the loads
along them; here only a machine above Delta + p_max gives a job away.
"""

from .._model.numerics import FIT
from .._run.progress import credit
from .._run.run import Run
from .._steps.flow import push_down
from .._steps.polish import choose_with_fewer_moves


def solve(run: Run) -> bool:
    start = run.progress.cheapest
    best, completed = push_down(run, start.assignment, "push")
    plan = run.measure(best, *credit(start, best, "push"))
    choose_with_fewer_moves(run, plan, plan.makespan * FIT)
    return completed
