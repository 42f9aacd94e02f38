"""Machines that the jobs' file spells otherwise than the machines' file does."""

import difflib
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from ..v1.model_pb2 import Machine
from .content import Content
from .source import Source
from .titles import folded

_MOST_NAMED = 5


def _is_kin(one: str, other: str) -> bool:
    """They differ only in case or Unicode form, or one has a domain after it."""
    short, long = sorted((folded(one), folded(other)), key=len)
    return short == long or (long.startswith(f"{short}.") and long[len(short) + 1 :][:1].isalpha())


def _matcher(machines: Sequence[Machine], source: Source) -> Callable[[str], str]:
    known, hosts = {machine.id: machine.id for machine in machines}, defaultdict(list)
    for name in known:
        hosts[folded(name).partition(".")[0]].append(name)

    def match(name: str) -> str:
        if name not in known:
            kin = [each for each in hosts[folded(name).partition(".")[0]] if _is_kin(name, each)]
            if len(kin) > 1:
                raise source.error(
                    None, f"the jobs name {name!r}, which could be {kin[0]!r} or {kin[1]!r}"
                )
            if kin:
                source.warn(None, f"the jobs name {name!r}, which is taken as {kin[0]!r}")
            known[name] = kin[0] if kin else name
        return known[name]

    return match


def match_machine_names(content: Content, machines: Sequence[Machine], source: Source) -> None:
    """Otherwise such a machine would be taken as gone, and its jobs forced off it."""
    match = _matcher(machines, source)
    content.assignment = {job: match(name) for job, name in content.assignment.items()}
    for job in content.instance.jobs:
        if job.eligible_machines:
            job.eligible_machines[:] = list(map(match, job.eligible_machines))
        for name in [name for name in job.times if match(name) not in job.times]:
            job.times[match(name)] = job.times.pop(name)


def warn_of_missing_machines(
    content: Content, machines: Sequence[Machine], warn: Callable[[str], None]
) -> None:
    """Such a machine is taken as gone, which is right unless its name is mistyped."""
    known = [machine.id for machine in machines]
    held = Counter(content.assignment.values())
    missing = sorted(held.keys() - {"", *known})
    for name in missing[:_MOST_NAMED]:
        jobs = "1 job is" if held[name] == 1 else f"{held[name]:,} jobs are"
        said = f"{jobs} on {name!r}, which is not among the machines, so it counts as gone"
        near = difflib.get_close_matches(name, known, n=1)
        warn(f"{said}. Is it {near[0]!r}?" if near else said)
    if len(missing) > _MOST_NAMED:
        warn(f"{len(missing) - _MOST_NAMED:,} more machines that jobs are on count as gone")
