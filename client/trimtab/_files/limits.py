"""Holding the machines' limits against the jobs' demands, which come from another file."""

import math
from collections import defaultdict
from collections.abc import Sequence

from .._amounts import scale_of, written_unit
from ..v1.model_pb2 import Machine
from .content import Content
from .machines import SIZE
from .source import Source
from .titles import Titled, plain_name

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


def _convert_capacities(content: Content, machines: Sequence[Machine], source: Source) -> None:
    """To the unit of the demands, where the two titles have different ones."""
    for name in sorted(content.resources.keys() & source.resources.keys()):
        demand, capacity = content.resources[name], source.resources[name]
        asked, had = written_unit(demand.title), written_unit(capacity.title)
        if demand.kind or capacity.kind or not (asked and had) or asked == had:
            continue
        both = f"the capacity {capacity.title!r} and the jobs' demand {demand.title!r}"
        to, since = scale_of(asked), scale_of(had)
        if to and since and to.kind == since.kind:
            for machine in (machine for machine in machines if name in machine.capacity):
                machine.capacity[name] = machine.capacity[name] * since.worth / to.worth
        elif to and since:
            raise source.error(None, f"{both} are not in units that can be compared")
        elif asked.lower() != had.lower():
            source.warn(None, f"{both} are taken to be in the same unit: check that they are")


def _check_units(content: Content, machines: Sequence[Machine], source: Source) -> None:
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


def count_in_thousands(
    content: Content, machines: Sequence[Machine], source: Source | None
) -> None:
    """Where one resource is written with both Gi and G, the second is a power of 1,000."""
    capacities = source.resources if source else {}
    for name in sorted({*content.resources, *capacities}):
        sides = [(content.resources.get(name), content.instance.jobs, "demand")]
        sides.append((capacities.get(name), machines, "capacity"))  # type: ignore[arg-type]
        if not any(column and column.is_binary for column, *_ in sides):
            continue
        for column, items, field in sides:
            for item in items if column and column.in_thousands else ():
                if column and item.id in column.in_thousands:
                    getattr(item, field)[name] = column.in_thousands[item.id]
        if source and any(column and column.in_thousands for column, *_ in sides):
            source.warn(None, f"{name!r} is given in units like Gi and like G, so G counts as 10^9")


def demand_sizes(content: Content, machines: Sequence[Machine]) -> None:
    """If machines limit the sum of the sizes, each job demands its own, in its title's unit."""
    if any(SIZE in machine.capacity for machine in machines):
        for job in content.instance.jobs:
            if SIZE not in job.demand and job.size:
                job.demand[SIZE] = job.size * content.size_worth


def _check_demanded(content: Content, machines: Sequence[Machine], source: Source) -> None:
    """A limit on what no job demands holds nothing back."""
    demanded = {name for job in content.instance.jobs for name in job.demand}
    for name in sorted({name for machine in machines for name in machine.capacity} - demanded):
        had = repr(source.resources[name].title if name in source.resources else name)
        for title in (title for title in content.unused if plain_name(title) == name):
            raise source.error(
                None,
                f"the capacity {had} would limit nothing, since the jobs' column {title!r} is not"
                f" read as a demand: call it 'demand:{title}'",
            )
        if content.instance.jobs:
            source.warn(None, f"no job demands {name!r}, so the capacity {had} limits nothing")


def settle_limits(content: Content, machines: Sequence[Machine], source: Source) -> None:
    """Bring demands and capacities to one unit, or refuse them. `source` is the machines' file."""
    limit, size = source.resources.get(SIZE), content.size
    if size and SIZE not in content.resources and any(SIZE in each.capacity for each in machines):
        # Plain numbers on both sides are in one unit, whatever the size's title says.
        if content.size_worth != 1 and not (limit and limit.kind):
            content.size_worth, size = 1.0, Titled(size.title, "")
        content.resources[SIZE] = size
    demand_sizes(content, machines)
    count_in_thousands(content, machines, source)
    _convert_capacities(content, machines, source)
    _check_demanded(content, machines, source)
    _check_units(content, machines, source)


def settle_with_known(content: Content, machines: Sequence[Machine]) -> None:
    """For machines that were read earlier. Only its amount shows the unit of a limit on sizes."""
    limit = sum(each.capacity.get(SIZE, 0) for each in machines)
    if sum(job.size for job in content.instance.jobs) > _EMPTIEST * limit:
        content.size_worth = 1.0
    demand_sizes(content, machines)
    count_in_thousands(content, (), None)
