"""The samples that cannot be used, and those that a forecast hides."""

from collections.abc import Iterator, Mapping

import numpy as np

from trimtab.v1.model_pb2 import Job
from trimtab.v1.schedule_pb2 import Delta

from .._errors import quoted
from .._requests.indexed_instance import IndexedInstance
from .._requests.report import SIZE, Columns
from .._requests.slots import with_pauses


def _and_others(count: int, words: str) -> str:
    return f"; {words} {count - 1:,} more" if count > 1 else ""


def _sizeless(report: Columns, specs: Mapping[str, bytes | None], may_be: list[int]) -> list[int]:
    jobs = ((k, Job.FromString(specs[report.ids[k]] or b"")) for k in may_be)
    return [k for k, job in jobs if not job.HasField("size")]


def usable(
    report: Columns, delta: Delta, specs: Mapping[str, bytes | None], indexed: IndexedInstance
) -> tuple[Columns, list[str]]:
    """Without the samples of jobs that the delta does not leave, and with a warning of those.

    `specs` has each job that there is before the delta, or that it upserts.
    """
    ids, warnings = report.ids, []
    values = {name: own.copy() for name, own in report.values.items()}
    slots = indexed.jobs.of_each(ids) if report.slots is None else report.slots
    is_new = slots < 0
    is_gone = is_new.copy()
    is_gone[is_new] = [ids[k] not in specs for k in np.flatnonzero(is_new)]
    if removed := set(delta.remove_jobs):
        is_gone |= np.array([job in removed for job in with_pauses(ids)], bool)
    if gone := [ids[k] for k in np.flatnonzero(is_gone)]:
        warnings.append(
            f"report: there is no job {quoted(min(gone))}{_and_others(len(gone), 'nor are there')}"
        )
        for own in values.values():
            own[is_gone] = np.nan
    if SIZE in values and (delta.upsert_jobs or indexed.schedule.listed_pairs):
        timed = {job.id for job in delta.upsert_jobs if job.times}
        may_be = np.array([job in timed for job in with_pauses(ids)], bool)
        may_be[~is_new] |= indexed.schedule.lists_times(slots[~is_new])
        positions = np.flatnonzero(may_be & ~np.isnan(values[SIZE])).tolist()
        if sizeless := _sizeless(report, specs, positions):
            values[SIZE][sizeless] = np.nan
            warnings.append(
                f"report: job {quoted(min(ids[k] for k in sizeless))} has times and no size, so its"
                f" sample is not used{_and_others(len(sizeless), 'nor are those of')}"
            )
    return report._replace(values=values, slots=slots), warnings


def of_hidden_overloads(report: Columns, indexed: IndexedInstance) -> Iterator[str]:
    """Of each resource whose samples put a machine over a capacity that its forecasts keep."""
    assert report.slots is not None
    for name in sorted(report.values.keys() - {SIZE, *report.exact}):
        sampled = np.flatnonzero(~np.isnan(report.values[name]))
        slots = report.slots[sampled]
        if over := indexed.schedule.overdrawn_by(name, slots, report.values[name][sampled]):
            used, has, machine = max(
                (used, has, indexed.machines.names[i]) for i, used, has in over
            )
            yield (
                f"report: by these samples machine {quoted(machine)} uses {used:,.6g} of"
                f" {quoted(name)} and has {has:,.6g}, though its forecasts fit"
                f"{_and_others(len(over), 'so it is on')}."
                " If that limit is hard, send them as exact"
            )
