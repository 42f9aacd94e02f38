"""A stored schedule as the contract's messages."""

import math
from collections.abc import Iterator

from trimtab.v1.model_pb2 import Instance
from trimtab.v1.schedule_pb2 import Schedule

from .._slots import order_of
from .._store.records import Fields, Stored, Writes


def _by_id(fields: Fields) -> Iterator[bytes]:
    names = list(fields)
    return (spec for k in order_of(names) if (spec := fields[names[k]]) is not None)


def fill_instance(instance: Instance, content: Writes) -> None:
    instance.SetInParent()
    for items, fields in ((instance.machines, content.machines), (instance.jobs, content.jobs)):
        for spec in _by_id(fields):
            items.add().MergeFromString(spec)


def fill_schedule(schedule: Schedule, schedule_id: str, stored: Stored) -> None:
    schedule.id, schedule.uid, schedule.revision = schedule_id, *stored.head[:2]
    schedule.options.CopyFrom(stored.options)
    schedule.certificate.CopyFrom(stored.certificate)
    fill_instance(schedule.instance, stored.content)
    speeds = {machine.id: machine.speed or 1.0 for machine in schedule.instance.machines}
    times: dict[str, list[float]] = {name: [] for name in speeds}
    assignment = schedule.assignment
    for job in schedule.instance.jobs:
        if place := stored.content.assignment.get(job.id):
            assignment[job.id] = name = place.decode()
            times[name].append(job.times[name] if name in job.times else job.size / speeds[name])
    for name, own in times.items():
        schedule.loads[name] = math.fsum(own)
