"""Rules as a caller of the library states them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .arrays import Array, Model, with_jobs
from .balanced import Balanced
from .labels import Selector
from .names import Names
from .rule_counts import EVEN, NO_LIMIT, PLAIN, SELECTOR, set_all_limits
from .rule_table import RuleTable, Traits
from .rules import NO_RULES, Rules


@dataclass(frozen=True)
class Spread:
    """Keeps these jobs apart: at most `limit` in one domain.

    Machines with one value of `label` form a domain; with no label, each machine is one. `even`
    raises the limit to the number of jobs over the number of domains, rounded up. A domain counts
    if it has a machine that is not draining, and that a job's selector admits.
    """

    jobs: Sequence[int]
    label: str = ""
    limit: int = 1
    even: bool = False


@dataclass(frozen=True)
class StatedRules:
    """Already checked against the problem's size."""

    demands: Mapping[str, Array] = field(default_factory=dict)
    capacities: Mapping[str, Array] = field(default_factory=dict)
    labels: Mapping[str, Sequence[str | None]] = field(default_factory=dict)
    selectors: Mapping[int, Selector] = field(default_factory=dict)
    spreads: Sequence[Spread] = ()

    def groups(self, jobs: int) -> Array:
        """For each job, the number of each of its spreads, from 1, and then 0s."""
        rows: list[list[int]] = [[] for _ in range(jobs)]
        for number, spread in enumerate(self.spreads, 1):
            for j in spread.jobs:
                rows[j].append(number)
        groups = np.zeros((jobs, max(map(len, rows), default=0)), np.int64)
        for j, row in enumerate(rows):
            groups[j, : len(row)] = row
        return groups

    def _traits(self, i: int, balance: Sequence[str]) -> Traits:
        """A balanced resource with no capacities is unlimited."""
        labels = {
            key: value for key, values in self.labels.items() if (value := values[i]) is not None
        }
        capacity = {name: amounts[i] for name, amounts in self.capacities.items()}
        return Traits(labels, dict.fromkeys(balance, np.inf) | capacity)

    def apply(
        self, model: Model, balance: Sequence[str]
    ) -> tuple[Model, Rules, Balanced | None, Names]:
        """The arrays of these rules, and the model with its selectors."""
        if not (self.demands or self.selectors or self.spreads or balance):
            return model, NO_RULES, None, Names()
        jobs, machines = np.arange(len(model.jobs)), np.arange(len(model.machines))
        table, model, memberships = RuleTable(), with_jobs(model), np.zeros(len(jobs), int)
        table.traits = [self._traits(i, balance) for i in machines.tolist()]
        for j, selector in sorted(self.selectors.items()):
            model.jobs["selector"][j] = table.selectors.number(selector)
        for name in sorted(self.demands):
            table.resources.number(name)
        for number, spread in enumerate(self.spreads):
            table.labels.number(spread.label)
            table.spreads.number((str(number), spread.label))
            memberships[list(spread.jobs)] += 1
        model = table.fit(model, memberships.max(initial=0))

        rows, column = table.empty_rows(len(jobs)), np.zeros(len(jobs), int)
        for name, r in table.resources.numbers.items():
            rows.demand[:, r] = self.demands[name]
        for number, spread in enumerate(self.spreads):
            own, kind = list(spread.jobs), EVEN if spread.even else PLAIN
            rows.member[own, column[own]] = number
            rows.asked[own, column[own], kind] = min(spread.limit, NO_LIMIT - 1)
            column[own] += 1
        rows.asked[:, :, SELECTOR] = model.jobs["selector"][:, None]
        table.set_rows(jobs, rows)
        set_all_limits(table.guard, table.limits)
        names = table.names(Names())._replace(group=Names().group)
        balanced = table.balanced(balance, jobs, machines) if balance else None
        return model, table.snapshot(jobs, machines), balanced, names
