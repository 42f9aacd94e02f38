"""A stored schedule as the contract's messages."""

import math
from collections.abc import Iterator

from trimtab.v1.model_pb2 import Instance, Job, Machine
from trimtab.v1.schedule_pb2 import Schedule

from .._forecasts.table import Forecasts
from .._requests.memory import Budget, Lease
from .._requests.slots import order_of
from .._requests.wire import as_field, assignment_field
from .._store.ledger import Ledger
from .._store.records import Fields, Head, Keys, Stored
from .._store.store import Store
from .._workers.solver import in_thread


def _by_id(fields: Fields) -> Iterator[bytes]:
    names = list(fields)
    return (spec for k in order_of(names) if (spec := fields[names[k]]) is not None)


def schedule_field(number: int, schedule_id: str, stored: Stored) -> bytes:
    """The `Schedule`, serialized as field `number` of a response.

    It is made in slices, since serializing a large one whole would stall every other call.
    """
    (uid, revision, _), content = stored.head, stored.content
    rest = Schedule(id=schedule_id, uid=uid, revision=revision)
    rest.options.CopyFrom(stored.options)
    rest.certificate.CopyFrom(stored.certificate)
    ledger, forecasts = Ledger(content.ledger), Forecasts.parse(content.forecasts)
    moves = sorted(ledger.under_way.items())
    rest.under_way.extend(move.as_move(job) for job, move in moves)
    bare = Instance(machines=map(Machine.FromString, _by_id(content.machines)))
    speeds = {machine.id: machine.speed or 1.0 for machine in bare.machines}
    times: dict[str, list[float]] = {name: [] for name in speeds}
    instance = bytearray(bare.SerializeToString())
    for spec in _by_id(content.jobs):
        job = Job.FromString(spec)
        if forecasts.ids and forecasts.bring_up_to_date(job, ledger.restarts.rows):
            spec = job.SerializeToString()
        instance += as_field(Instance.JOBS_FIELD_NUMBER, spec)
        if place := content.assignment.get(job.id):
            name = place.decode()
            times[name].append(job.times[name] if name in job.times else job.size / speeds[name])
    places = ((job, place.decode()) for job, place in content.assignment.items() if place)
    assignment = assignment_field(Schedule, places)
    for name, own in times.items():
        rest.loads[name] = math.fsum(own)
    whole = as_field(Schedule.INSTANCE_FIELD_NUMBER, instance)
    return as_field(number, rest.SerializeToString(), whole, assignment)


async def read_snapshot(
    store: Store, budget: Budget, keys: Keys, number: int
) -> tuple[Head, bytes, Lease]:
    """A schedule as field `number` of a response. Release the lease once that is sent."""
    lease = await budget.lease(await store.weigh(keys))
    try:
        stored = await store.load(keys)
        data = await in_thread(schedule_field, number, keys.schedule_id, stored)
    except BaseException:
        lease.release()
        raise
    # gRPC makes a copy.
    lease.keep(2 * len(data))
    return stored.head, data, lease
