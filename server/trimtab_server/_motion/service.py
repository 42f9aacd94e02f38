"""MotionService: validate, call, translate."""

import time

from trimtab.v1 import motion_pb2 as pb

from .._errors import Invalid
from .._metrics import Metrics
from .._requests.handlers import Context, answering
from .._requests.validate import check_id
from .._settings import Settings
from .._store.ledger import Ledger
from .._store.records import Stored
from .._store.store import Store
from .._workers.solver import in_thread

_LONGEST_LEASE_SECONDS = 3600


def _nanoseconds(seconds: float) -> int:
    """Another replica's clock may be ahead of this one's."""
    return max(0, round(seconds * 1e9))


def _motion_in(stored: Stored) -> pb.GetMotionResponse:
    ledger, now = Ledger(stored.content.ledger), time.time()
    response = pb.GetMotionResponse(
        revision=stored.head.revision,
        options=stored.options,
        moves_to_come=ledger.to_come,
        forced_off=ledger.forced_off.rows,
    )
    for job, move in sorted(ledger.under_way.items()):
        age = response.under_way.add(move=move.as_move(job)).age
        age.FromNanoseconds(_nanoseconds(now - move.since))
    for machine, until in sorted(ledger.rests().items()):
        response.rests.add(machine_id=machine).time_left.FromNanoseconds(_nanoseconds(until - now))
    return response


class MotionService:
    def __init__(self, store: Store, settings: Settings, metrics: Metrics) -> None:
        self._store, self._settings, self._metrics = store, settings, metrics

    async def GetMotion(
        self, request: pb.GetMotionRequest, context: Context
    ) -> pb.GetMotionResponse:
        async with answering(context, self._metrics, "GetMotion"):
            check_id(request.schedule_id, "schedule_id", self._settings)
            keys = self._store.keys(request.schedule_id)
            return await in_thread(_motion_in, await self._store.load(keys, only_ledger=True))

    async def ClaimSchedule(
        self, request: pb.ClaimScheduleRequest, context: Context
    ) -> pb.ClaimScheduleResponse:
        async with answering(context, self._metrics, "ClaimSchedule"):
            check_id(request.schedule_id, "schedule_id", self._settings)
            check_id(request.runner, "runner", self._settings)
            seconds = request.lease.seconds + request.lease.nanos / 1e9
            if not 0 <= seconds <= _LONGEST_LEASE_SECONDS:
                raise Invalid(
                    f"lease must be from 0 to {_LONGEST_LEASE_SECONDS} s, not {seconds:g}"
                )
            keys = self._store.keys(request.schedule_id)
            runner, left = await self._store.claim(keys, request.runner, seconds, request.renewal)
            response = pb.ClaimScheduleResponse(runner=runner)
            response.time_left.FromNanoseconds(_nanoseconds(left))
            return response
