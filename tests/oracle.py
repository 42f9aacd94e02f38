"""Small random problems, and the truth about them by brute force."""

import math
from dataclasses import dataclass, field

import numpy as np

from trimtab_solvers import Problem

KINDS = ("identical", "uniform", "restricted", "graph", "unrelated")
SLACK = 1 + 2e-9


@dataclass
class Case:
    """`times[j, i]` is infinite where job j cannot run. A previous machine of m is gone."""

    times: np.ndarray
    previous: np.ndarray
    costs: np.ndarray
    pinned: list = field(default_factory=list)
    cordoned: list = field(default_factory=list)
    uniform: tuple | None = None

    def problem(self):
        bare = Problem.uniform(*self.uniform) if self.uniform else Problem.unrelated(self.times)
        return bare.with_rules(
            migration_costs=self.costs, pinned=self.pinned, cordoned=self.cordoned
        )

    def allowed(self):
        """The times, with the pairs that pins and cordons forbid made infinite."""
        at_home = self.previous[:, None] == np.arange(self.times.shape[1])
        times = self.times.copy()
        times[:, self.cordoned] = np.where(at_home, times, math.inf)[:, self.cordoned]
        for j in self.pinned:
            if np.isfinite(times[j, at_home[j]]).any():
                times[j, ~at_home[j]] = math.inf
        return times

    def evaluate(self, assignments):
        """The loads and the migration cost of each row of `assignments`."""
        n, m = self.times.shape
        spent = self.allowed()[np.arange(n), assignments]
        loads = np.stack([np.where(assignments == i, spent, 0).sum(-1) for i in range(m)], -1)
        moved = (self.previous >= 0) & (assignments != self.previous)
        return loads, (moved * self.costs).sum(-1, float)


class Truth:
    def __init__(self, case):
        allowed = case.allowed()
        grid = np.meshgrid(*(np.flatnonzero(np.isfinite(row)) for row in allowed), indexing="ij")
        loads, self.costs = case.evaluate(np.stack([axis.ravel() for axis in grid], 1))
        self.loads, self.makespans = loads, loads.max(1)
        self.opt = self.makespans.min()
        self.mean_load = loads.mean(1)[self.makespans <= self.opt * (1 + 1e-9)].min()
        self.phi = (allowed <= self.opt * SLACK).sum(1).min() / allowed.shape[1]
        self.longest = allowed[np.isfinite(allowed)].max()

    def cost_of_reaching(self, makespan):
        return self.costs[self.makespans <= makespan * (1 + 1e-9)].min(initial=math.inf)

    def eases_a_machine(self, loads, cost):
        """Whether the loads above OPT are lower than some plan has that is as short and cheaper."""
        rivals = (self.costs < cost) & (self.makespans <= loads.max() * SLACK)
        mine = sorted(loads, reverse=True)
        return any(mine < sorted(other, reverse=True) for other in self.loads[rivals])

    def makespan_for(self, cost):
        return self.makespans[self.costs <= cost * (1 + 1e-9)].min()


def random_case(rng, kind):
    m = int(rng.integers(2, 7 if kind == "graph" else 5))
    n = int(rng.integers(1, 12 if kind == "graph" else 8))
    scale = rng.choice([1, 1, 0.1, 1e-9, 1e12])

    def numbers(*shape):
        style = rng.integers(5)
        if style == 4:  # Near ties, which fall inside a solver's tolerances.
            noise = 10.0 ** -rng.integers(3, 8) * rng.random(shape)
            return scale * rng.integers(0, 5, shape) * (1 + noise)
        if style == 3:
            return scale * rng.lognormal(0, 1.5, shape)
        return scale * rng.integers(*((0, 5), (1, 100), (20, 40))[style], shape)

    sizes = numbers(n).astype(float)
    speeds = rng.choice([0.5, 1, 2, 3], m) if kind == "uniform" else np.ones(m)
    times = numbers(n, m).astype(float) if kind == "unrelated" else sizes[:, None] / speeds
    for row in times if kind in ("restricted", "graph", "unrelated") else []:
        kept = rng.choice([1, 2, 2, 2]) if kind == "graph" else max(rng.integers(1, m + 1, 2))
        row[rng.permutation(m)[kept:]] = math.inf
    previous = rng.integers(0, m + rng.integers(-1, 2), n)
    previous[rng.random(n) < rng.choice([0, 0, 0.3, 1])] = -1
    case = Case(times, previous, np.ones(n))
    if kind in ("identical", "uniform"):
        case.uniform = sizes, speeds
    if rng.random() < 0.5:
        case.costs = rng.choice([0, 1, 2.5, 10], n) if rng.random() < 0.6 else rng.random(n)
        case.pinned = np.flatnonzero(rng.random(n) < 0.15).tolist()
        case.cordoned = np.flatnonzero(rng.random(m) < 0.2).tolist()
    return case if np.isfinite(case.allowed()).any(1).all() else random_case(rng, kind)


def check_certificate(case, truth, assignment, certificate):
    """What holds however a solve ended. Returns the real makespan and cost."""
    loads, cost = case.evaluate(np.asarray(assignment))
    makespan = loads.max()
    assert math.isclose(certificate.makespan, makespan, rel_tol=1e-9)
    assert math.isclose(certificate.migration_cost, cost, rel_tol=1e-9)
    assert certificate.makespan_lower_bound <= truth.opt * SLACK
    assert certificate.migration_cost_lower_bound <= truth.cost_of_reaching(truth.opt) * SLACK
    cap = (1 + certificate.epsilon) * certificate.makespan_lower_bound
    frugal = cost <= certificate.migration_cost_lower_bound * (1 + 1e-9)
    assert certificate.certified == (makespan <= cap * (1 + 1e-9) and frugal)
    return makespan, cost
