"""Holding the machines' limits against the jobs' demands, which come from another file."""

import math
from collections import defaultdict
from collections.abc import Sequence

from ..v1.model_pb2 import Machine
from .content import Content
from .source import Source

# A cluster's total demand over its total capacity lies between these, unless a unit is amiss.
_EMPTIEST, _FULLEST = 1e-3, 10


def _shares_used(content: Content, machines: Sequence[Machine]) -> dict[str, float]:
    """For each resource that is both demanded and limited."""
    demand, capacity = defaultdict[str, float](float), defaultdict[str, float](float)
    for job in content.instance.jobs:
        for name, amount in job.demand.items():
            demand[name] += amount
    for machine in machines:
        for name, amount in machine.capacity.items():
            capacity[name] += amount if amount < math.inf else 0
    return {
        name: demand[name] / total for name, total in capacity.items() if total and demand[name]
    }


def check_limits(content: Content, machines: Sequence[Machine], source: Source) -> None:
    """`source` is the machines' file. A plain number may be in the other side's unit."""
    for name, share in sorted(_shares_used(content, machines).items()):
        demand, capacity = content.resources.get(name), source.resources.get(name)
        asked, had = (repr(each.title if each else name) for each in (demand, capacity))
        kinds = {each.kind if each else "" for each in (demand, capacity)}
        is_near = _EMPTIEST < share < _FULLEST
        if len(kinds) > 1 and not (is_near and "" in kinds):
            raise source.error(
                None,
                f"the capacity {had} and the jobs' demand {asked} are not in units that can be"
                f" compared: put a unit in both titles, as in '{name} (GiB)'",
            )
        if not is_near:
            times = f"{share:,.0f} times" if share > 1 else f"1/{1 / share:,.0f} of"
            source.warn(
                None, f"the jobs' demand {asked} is {times} the capacity {had}: check the units"
            )
