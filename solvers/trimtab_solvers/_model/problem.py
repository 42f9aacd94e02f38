"""Problems as callers state them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .arrays import JOB, MACHINE, NOWHERE, PAIR, Array, Model, with_jobs
from .choices import times_on
from .labels import selector_of
from .numerics import FASTEST, LARGEST, SLOWEST
from .stated_rules import Spread, StatedRules
from .types import InvalidProblem


class Problem:
    """Jobs and machines, each known by its index. Build one with a class method."""

    def __init__(
        self, model: Model, rules: StatedRules | None = None, prices: Array | None = None
    ) -> None:
        self._model, self._rules = model, rules or StatedRules()
        self._prices = np.ones(len(model.machines)) if prices is None else prices

    @classmethod
    def identical(cls, sizes: ArrayLike, machines: int) -> Self:
        """Job j takes `sizes[j]` on any machine."""
        return cls.uniform(sizes, np.ones(_count(machines)))

    @classmethod
    def uniform(cls, sizes: ArrayLike, speeds: ArrayLike) -> Self:
        """Job j takes `sizes[j] / speeds[i]` on machine i."""
        work = _numbers("sizes", sizes)
        jobs = np.zeros(len(work), JOB)
        jobs["work"], jobs["cost"], jobs["home"], jobs["anywhere"] = work, 1, NOWHERE, True
        rates = _numbers("speeds", speeds, SLOWEST, FASTEST)
        machines = np.zeros(len(rates), MACHINE)
        machines["speed"], machines["open"], machines["present"] = rates, True, True
        return cls(Model(jobs, machines, np.zeros(0, PAIR)))

    @classmethod
    def restricted(cls, sizes: ArrayLike, eligible: Sequence[Sequence[int]], machines: int) -> Self:
        """Job j takes `sizes[j]` on the machines in `eligible[j]`, and runs on no other."""
        work = _numbers("sizes", sizes)
        if len(work) != len(eligible):
            raise InvalidProblem(f"{len(work)} sizes, but {len(eligible)} lists in eligible")
        rows = [dict.fromkeys(row, size) for size, row in zip(work, eligible, strict=True)]
        return cls.sparse(rows, machines)

    @classmethod
    def unrelated(cls, times: ArrayLike) -> Self:
        """Job j takes `times[j][i]` on machine i, and cannot run there if that is infinite."""
        matrix = np.asarray(times, float)
        if matrix.ndim != 2:
            raise InvalidProblem("times must have a row for each job and a column for each machine")
        allowed = matrix != np.inf
        return cls._listed(allowed.sum(1), allowed.nonzero()[1], matrix[allowed], matrix.shape[1])

    @classmethod
    def sparse(cls, times: Sequence[Mapping[int, float]], machines: int) -> Self:
        """Job j takes `times[j][i]` on machine i, and runs on no machine that is not listed."""
        listed = np.array([len(row) for row in times], int)
        columns = [i for row in times for i in sorted(row)]
        values = [row[i] for row in times for i in sorted(row)]
        return cls._listed(listed, _indices("machine", columns, machines), values, machines)

    @classmethod
    def _listed(cls, listed: Array, columns: Array, times: ArrayLike, machines: int) -> Self:
        model = cls.identical(np.zeros(len(listed)), machines)._model
        pairs = np.zeros(len(columns), PAIR)
        pairs["machine"], pairs["time"] = columns, _numbers("times", times)
        model = with_jobs(model, start=np.cumsum(listed) - listed, listed=listed, anywhere=False)
        return cls(model._replace(pairs=pairs))

    def with_rules(
        self,
        *,
        migration_costs: ArrayLike | None = None,
        pinned: Sequence[int] = (),
        cordoned: Sequence[int] = (),
        draining: Sequence[int] = (),
        demands: Mapping[str, ArrayLike] | None = None,
        capacities: Mapping[str, ArrayLike] | None = None,
        labels: Mapping[str, Sequence[str | None]] | None = None,
        selectors: Mapping[int, Mapping[str, str]] | None = None,
        spreads: Sequence[Spread] = (),
        prices: ArrayLike | None = None,
    ) -> Self:
        """A copy with these rules too.

        For each resource, `demands` has a number for each job and `capacities` one for each
        machine. For each label, `labels` has each machine's value, or None. `selectors` has the
        labels that some jobs need. `prices` has one for each machine, for `Options.pack`.
        """
        jobs, machines = self._model.jobs.copy(), self._model.machines.copy()
        if migration_costs is not None:
            costs = _numbers("migration_costs", migration_costs)
            if len(costs) != len(jobs):
                raise InvalidProblem(f"{len(jobs)} jobs, but {len(costs)} migration_costs")
            jobs["cost"] = costs
        jobs["pinned"][_indices("pinned job", pinned, len(jobs))] = True
        machines["open"][_indices("cordoned machine", cordoned, len(machines))] = False
        drained = _indices("draining machine", draining, len(machines))
        machines["open"][drained], machines["draining"][drained] = False, True
        n, m, old = len(jobs), len(machines), self._rules
        _indices("job with a selector", list(selectors or {}), n)
        rules = StatedRules(
            {**old.demands, **_amounts("demands", demands or {}, n, LARGEST)},
            {**old.capacities, **_amounts("capacities", capacities or {}, m, np.inf)},
            {
                **old.labels,
                **{k: _one_each(f"labels[{k!r}]", v, m) for k, v in (labels or {}).items()},
            },
            {
                **old.selectors,
                **{j: selector_of(s) for j, s in (selectors or {}).items()},
            },
            (*old.spreads, *(_checked(spread, n) for spread in spreads)),
        )
        own = self._prices if prices is None else _one_each("prices", _numbers("prices", prices), m)
        return type(self)(Model(jobs, machines, self._model.pairs), rules, own)

    def _at(self, previous: ArrayLike | None) -> tuple[Model, Array, Array]:
        """The model with its jobs at home; and of each forced move, its cost and its machine."""
        model = self._model
        if previous is None:
            return model, np.zeros(len(model.jobs)), np.full(len(model.jobs), NOWHERE)
        before = np.asarray(previous)
        if before.shape != model.jobs.shape or (before.size and before.dtype.kind not in "iu"):
            raise InvalidProblem("previous must hold one machine index for each job")
        there = (before >= 0) & (before < len(model.machines))
        home = np.where(there, before, NOWHERE).astype(np.int32)
        home[np.isinf(times_on(with_jobs(model, home=home), home))] = NOWHERE
        forced = model.jobs["cost"] * ((before >= 0) & (home < 0))
        return with_jobs(model, home=home), forced, np.where(there & (home < 0), before, NOWHERE)


def _count(machines: int) -> int:
    if machines < 0:
        raise InvalidProblem(f"machines must not be negative, not {machines}")
    return machines


def _numbers(name: str, values: ArrayLike, low: float = 0, high: float = LARGEST) -> Array:
    array = np.asarray(values, float)
    if array.ndim != 1:
        raise InvalidProblem(f"{name} must be a flat list of numbers")
    for k in np.flatnonzero(~((array >= low) & (array <= high)))[:1]:
        raise InvalidProblem(f"{name}[{k}] must be from {low:g} to {high:g}, not {array[k]}")
    return array


def _one_each(name: str, values: Any, count: int) -> Any:
    if len(values) != count:
        raise InvalidProblem(f"{name} must have {count} values, not {len(values)}")
    return values.copy() if isinstance(values, np.ndarray) else list(values)


def _amounts(
    name: str, amounts: Mapping[str, ArrayLike], count: int, high: float
) -> dict[str, Array]:
    return {
        key: _one_each(f"{name}[{key!r}]", _numbers(f"{name}[{key!r}]", values, 0, high), count)
        for key, values in amounts.items()
    }


def _checked(spread: Spread, jobs: int) -> Spread:
    if not (spread.limit >= 1 and spread.limit % 1 == 0):
        raise InvalidProblem(f"a spread's limit must be a whole number from 1, not {spread.limit}")
    return replace(spread, jobs=np.unique(_indices("job in a spread", spread.jobs, jobs)).tolist())


def _indices(name: str, values: Sequence[int], count: int) -> Array:
    array = np.asarray(values)
    if array.size and array.dtype.kind not in "iu":
        raise InvalidProblem(f"each {name} must be given by its index")
    for value in array[(array < 0) | (array >= count)][:1]:
        raise InvalidProblem(f"there is no {name} {value} among {count}")
    return array.astype(int)
