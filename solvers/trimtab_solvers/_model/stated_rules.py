"""Rules as a caller of the library states them, and their arrays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .arrays import Array, Model, with_jobs
from .capacity import Capacities
from .labels import Selector, domain_counts, domain_words, domains, selected, selector_words
from .names import Names, quoted
from .numerics import FIT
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

    def apply(self, model: Model) -> tuple[Model, Rules, Names]:
        if not (self.demands or self.selectors or self.spreads):
            return model, NO_RULES, Names()
        n, m = len(model.jobs), len(model.machines)
        labels = [
            {key: value for key, values in self.labels.items() if (value := values[i]) is not None}
            for i in range(m)
        ]
        selectors = [(), *sorted(set(self.selectors.values()) - {()})]
        model, numbers = with_jobs(model), {selector: s for s, selector in enumerate(selectors)}
        model.jobs["selector"][list(self.selectors)] = [numbers[s] for s in self.selectors.values()]
        model = model._replace(sets=np.array([selected(s, labels) for s in selectors], bool))

        resources = [name for name in sorted(self.demands) if self.demands[name].any()]
        demand, room = np.zeros((n, len(resources))), np.zeros((m, len(resources)))
        for r, name in enumerate(resources):
            demand[:, r], room[:, r] = self.demands[name], self.capacities.get(name, 0) * FIT
        keys = sorted({"", *(spread.label for spread in self.spreads)})
        domain = np.array([domains(key, labels) for key in keys], np.int32)
        counts = domain_counts(domain, model.sets, ~model.machines["draining"])
        label = np.array([keys.index(spread.label) for spread in self.spreads], np.int32)
        limit = []
        for spread, row in zip(self.spreads, label, strict=True):
            # The least of its jobs' limits holds, which is that of the job with most domains.
            widest = counts[model.jobs["selector"][list(spread.jobs)], row].max(initial=1)
            share = math.ceil(len(spread.jobs) / widest) if spread.even else 0
            limit.append(min(n, max(spread.limit, share)))
        spreads = NO_RULES.spreads._replace(
            member=self._members(n), limit=np.array(limit, np.int32), label=label, domain=domain
        )
        names = Names(
            resource=lambda r: quoted(resources[r]),
            domain=lambda s, i: domain_words(self.spreads[s].label, labels[i], f"machine {i}"),
            selector=lambda s: selector_words(selectors[s]),
        )
        return model, Rules(Capacities(demand, room), spreads), names

    def _members(self, jobs: int) -> Array:
        count = np.zeros(jobs, int)
        for spread in self.spreads:
            count[list(spread.jobs)] += 1
        member = np.full((jobs, count.max(initial=0)), -1, np.int32)
        count[:] = 0
        for s, spread in enumerate(self.spreads):
            own = list(spread.jobs)
            member[own, count[own]] = s
            count[own] += 1
        return member
