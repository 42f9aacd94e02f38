"""Groups and domains that are written so that copies would not be kept apart as was meant."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

from ..v1.model_pb2 import Job, Machine
from .source import Source
from .titles import folded

# Each of these places lies within those before it.
_NESTED = ("region", "datacenter", "dc", "site", "zone", "az", "room", "row", "rack", "chassis")


def _like_groups(jobs: Sequence[Job]) -> Iterator[list[str]]:
    """Names that differ only in their case or their Unicode form, the first met first."""
    spellings: dict[str, list[str]] = defaultdict(list)
    for name in dict.fromkeys(spread.group for job in jobs for spread in job.spread):
        spellings[folded(name)].append(name)
    return (names for names in spellings.values() if len(names) > 1)


def join_like_groups(jobs: Sequence[Job], source: Source) -> None:
    """For a table, which a person may have typed."""
    joined: dict[str, str] = {}
    for first, *others in _like_groups(jobs):
        joined |= dict.fromkeys(others, first)
        if len(joined) == len(others):
            source.warn(None, f"groups that differ only as {first!a} and {others[0]!a} do are one")
    for spread in (spread for job in jobs for spread in job.spread) if joined else ():
        spread.group = joined.get(spread.group, spread.group)


def warn_of_like_groups(jobs: Sequence[Job], source: Source) -> None:
    """For the contract's own messages, whose names are exact."""
    if names := next(_like_groups(jobs), None):
        source.warn(None, f"{names[0]!a} and {names[1]!a} count as different groups")


def warn_of_large_groups(
    jobs: Sequence[Job], machines: Sequence[Machine], warn: Callable[[str], None]
) -> None:
    sizes = Counter(
        spread.group
        for job in jobs
        for spread in job.spread
        if not (spread.label or spread.even or spread.limit)
    )
    count = sum(not machine.draining for machine in machines)
    for group, size in sizes.most_common(1):
        if size > count > 0:
            warn(
                f"group {group!r} has {size:,} jobs for {count:,} machines, and may have one on"
                " each. To share them out evenly, give its jobs a per_machine of 'even'"
            )


def tell_places_apart(jobs: Sequence[Job], machines: Sequence[Machine], source: Source) -> None:
    """Where each zone has a rack r1, call them z1/r1 and z2/r1, so that they are two racks."""
    spread_over = {spread.label for job in jobs for spread in job.spread}
    selected = {label for job in jobs for label in job.selector}
    selected.update(match.label for job in jobs for match in job.match)
    labels = {label for machine in machines for label in machine.labels}
    depth = {label: _NESTED.index(word) for label in labels if (word := _last(label)) in _NESTED}
    nested = sorted(depth, key=lambda label: (depth[label], label))
    # From the inside out, so that each is named after the places as they were written.
    for label in reversed([label for label in nested if label in spread_over]):
        around = [other for other in nested if depth[other] < depth[label]]
        own = [machine for machine in machines if label in machine.labels]
        paths = [[each.labels.get(other, "") for other in around] for each in own]
        distinct = {(each.labels[label], *path) for each, path in zip(own, paths, strict=True)}
        (name, count), *_ = Counter(place[0] for place in sorted(distinct)).most_common(1)
        if count == 1:
            continue
        said = f"the {label} {name!r} is in more than one {' or '.join(around)}"
        if label in selected:
            source.warn(
                None, f"{said}, and counts as one, since a selector names it: name them apart"
            )
            continue
        for machine, path in zip(own, paths, strict=True):
            machine.labels[label] = "/".join([*path, machine.labels[label]])
        source.warn(None, f"{said}, so each is its own, as in {own[0].labels[label]!r}")


def _last(label: str) -> str:
    """As `zone` of `topology.kubernetes.io/zone`."""
    return label.rpartition("/")[2].lower()
