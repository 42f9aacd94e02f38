"""Small reoptimizations for A_ID and A_UN: 12 to 60 jobs, at an epsilon of 0.1 to 0.5."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from trimtab_solvers import Algorithm, Problem, solve


def reoptimizations(algorithm: Algorithm) -> Iterator[tuple[Problem, ArrayLike, float]]:
    """Sixty: shuffled, or balanced until the sizes drifted or a machine joined."""
    kinds = itertools.product(
        (12, 20, 30, 40, 60), (0.1, 0.2, 0.3, 0.5), ("random", "drift", "join")
    )
    for seed, (jobs, epsilon, start) in enumerate(kinds):
        rng = np.random.default_rng(seed)
        machines, sizes = max(3, jobs // int(rng.integers(3, 7))), rng.uniform(1, 100, jobs)
        speeds = 2 ** rng.integers(1 if algorithm is Algorithm.A_ID else 3, size=machines)
        old = speeds[:-1] if start == "join" else speeds
        previous = solve(Problem.uniform(sizes, old)).assignment
        if start == "random":
            previous = rng.permutation(previous)
        if start == "drift":
            sizes = sizes * rng.uniform(0.4, 1.6, jobs)
        costs = rng.integers(1, 10 if seed % 2 else 2, jobs)
        yield Problem.uniform(sizes, speeds).with_rules(migration_costs=costs), previous, epsilon
