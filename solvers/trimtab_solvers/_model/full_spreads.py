"""A spread is *full* if every domain that its jobs could go to is at its limit.

One of its jobs can then change domain only by trading with another, and one of the two must stop
first. So where no job may stop, a full spread confines each of its jobs to the domain it is in.
"""

import numpy as np

from .arrays import Array, Model, with_jobs
from .labels import domain_counts
from .rules import Rules, keys_of
from .spread import DOMAINS, labels_in_use, spread_by

# Each (selector, domain) that is used takes a row of machines. Past this many cells in all, the
# searches are left to find out for themselves that those jobs cannot cross.
_MOST_CELLS = 50_000_000


def unlike_spreads(model: Model, spread: Array, count: int) -> Array:
    """Which spreads have jobs that differ in size, given each job's spread or -1."""
    members = np.flatnonzero(spread >= 0)
    work, sample = model.jobs["work"][members], np.zeros(count)
    sample[spread[members]] = work
    differs = (work != sample[spread[members]]) | (model.jobs["listed"][members] > 0)
    return np.bincount(spread[members[differs]], minlength=count) > 0


def _full(model: Model, rules: Rules, label: int, spread: Array) -> tuple[Array, Array]:
    """Which spreads over this label are full, and which are broken, where the jobs now run."""
    spreads, count = rules.spreads, len(rules.spreads.limit)
    running = np.flatnonzero((spread >= 0) & (rules.origin >= 0))
    # A group whose jobs share one selector can use only the domains that it admits.
    selector, own = np.zeros(count, int), model.jobs["selector"][running]
    selector[spread[running]] = own
    selector[spread[running[own != selector[spread[running]]]]] = 0

    keys, held = np.unique(
        keys_of(spreads, spread[running], rules.origin[running]), return_counts=True
    )
    group, domain = np.divmod(keys, DOMAINS)
    is_open = np.array(model.machines["open"])
    takes_jobs = np.zeros((len(model.sets), len(is_open)), bool)
    for s in np.unique(selector).tolist():
        takes_jobs[s, spreads.domain[label][is_open & model.sets[s] if s else is_open]] = True
    at_limit = (held >= spreads.limit[group]) & takes_jobs[selector[group], domain]
    usable = domain_counts(spreads.domain, model.sets, is_open)[selector, label]
    broken = np.bincount(group[held > spreads.limit[group]], minlength=count) > 0
    return np.bincount(group[at_limit], minlength=count) == usable, broken


def _confine(model: Model, rules: Rules, label: int) -> tuple[Model, Rules]:
    spreads, spread = rules.spreads, spread_by(rules.spreads, label)
    full, broken = _full(model, rules, label, spread)
    full &= spreads.label == label
    # Like jobs gain nothing by a trade, so no search makes one and no bound counts on one.
    if not (full & unlike_spreads(model, spread, len(full))).any():
        return model, rules
    jobs = np.flatnonzero(np.append(full, False)[spread] & (rules.origin >= 0))
    domain, selector = spreads.domain[label], np.array(model.jobs["selector"])
    kinds, kind = np.unique(
        selector[jobs].astype(np.int64) * DOMAINS + domain[rules.origin[jobs]], return_inverse=True
    )
    if len(kinds) * len(domain) > _MOST_CELLS:
        return model, rules
    sets = model.sets.copy() if model.sets.size else np.ones((1, len(domain)), bool)
    sets[0] = True
    narrower = sets[kinds // DOMAINS] & (domain == (kinds % DOMAINS)[:, None])
    selector[jobs] = len(sets) + kind
    model = with_jobs(model, selector=selector)._replace(sets=np.concatenate((sets, narrower)))

    # A spread whose jobs are all confined keeps itself, and no longer ties its domains together.
    size = np.bincount(spreads.member[spreads.member >= 0], minlength=len(full))
    kept = (np.bincount(spread[jobs], minlength=len(full)) == size) & ~broken
    member = np.where(np.append(kept, False)[spreads.member], -1, spreads.member)
    return model, rules._replace(spreads=spreads._replace(member=member))


def confined(model: Model, rules: Rules) -> tuple[Model, Rules]:
    """The same problem, with selectors that hold jobs in the domains that they cannot leave."""
    if rules.keep_running:
        for label in labels_in_use(rules.spreads):
            model, rules = _confine(model, rules, label)
    return model, rules
