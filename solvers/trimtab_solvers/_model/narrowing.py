"""Even spreads whose limits rose because domains drained or went, so that copies may share one."""

from collections.abc import Iterator

import numpy as np

from .arrays import Array
from .names import quoted
from .rule_counts import EVEN, NO_LIMIT, PLAIN, SELECTOR
from .rule_table import RuleTable
from .spread import BY_MACHINE


def _limits_over(rules: RuleTable, domains: Array) -> Array:
    """Each spread's limit, if each selector had so many domains of each label."""
    spreads, limits = rules.guard.spreads, rules.limits
    is_member = spreads.member >= 0
    spread, asked = spreads.member[is_member], limits.asked[is_member]
    count = np.maximum(domains[asked[:, SELECTOR], spreads.label[spread]], 1)
    even = np.maximum(asked[:, EVEN], -(-limits.groups["size"][spread] // count))
    found = np.full(len(spreads.limit), NO_LIMIT)
    np.minimum.at(found, spread, np.where(asked[:, EVEN] > 0, even, NO_LIMIT))
    np.minimum.at(found, spread, np.where(asked[:, PLAIN] > 0, asked[:, PLAIN], NO_LIMIT))
    return found


def narrowed_spreads(rules: RuleTable, old_domains: Array) -> Iterator[str]:
    """A warning for each label. `old_domains` is what `Limits.domains` was before the change."""
    spreads, domains = rules.guard.spreads, rules.limits.domains
    if not spreads.member.size or (domains >= old_domains).all() or not domains.any():
        return
    old = _limits_over(rules, old_domains)
    # That many copies share fewer machines is what any drain does.
    is_narrowed = (spreads.limit > old) & ((spreads.label != BY_MACHINE) | (old == 1))
    for label in np.unique(spreads.label[is_narrowed]).tolist():
        own = np.flatnonzero(is_narrowed & (spreads.label == label)).tolist()
        first = min(own, key=rules.spreads.names.__getitem__)
        group, name = rules.spreads.names[first]
        domain = quoted(name) if name else "machine"
        others = f", and so for {len(own) - 1:,} more groups" if len(own) > 1 else ""
        yield (
            f"one {domain} may now hold {spreads.limit[first]} jobs of group {quoted(group)}, not"
            f" {old[first]}{others}: an even spread raises its limit when a {domain} drains or"
            " goes. A spread with a fixed limit would keep them apart"
        )
