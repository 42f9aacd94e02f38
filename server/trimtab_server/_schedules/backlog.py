"""BacklogService: validate, call, translate."""

from functools import partial

import numpy as np

from trimtab.v1 import backlog_pb2 as pb
from trimtab.v1.model_pb2 import Move
from trimtab_solvers._host import Array

from .._errors import Invalid
from .._metrics import Metrics
from .._requests.convert import unmet_message
from .._requests.handlers import Context, answering
from .._requests.indexed_instance import REASONS
from .live import Live
from .registry import Registry

_MOST_ASKED = 100


def _check(request: pb.GetBacklogRequest) -> None:
    counts = {
        "job_ids": len(request.job_ids),
        "broken_rules": request.broken_rules.count,
        "moves_to_come": request.moves_to_come.count,
    }
    for field, count in counts.items():
        if count > _MOST_ASKED:
            raise Invalid(f"{field}: at most {_MOST_ASKED} can be asked for, not {count:,}")


def _range(window: pb.Window) -> range:
    return range(window.start, window.start + window.count)


def _backlog_of(request: pb.GetBacklogRequest, live: Live) -> pb.GetBacklogResponse:
    indexed, ledger = live.indexed, live.tracker.ledger
    asked = [indexed.jobs.of[job] for job in request.job_ids if job in indexed.jobs.of]
    outlook = indexed.schedule.outlook(asked, _range(request.broken_rules))
    if len(outlook.jobs) != ledger.to_come:
        return pb.GetBacklogResponse(revision=live.head.revision, lacks_plan=True)

    def moves_at(positions: Array) -> list[Move]:
        moves = []
        for k in positions:
            job = indexed.jobs.names[outlook.jobs[k]]
            lost = ledger.forced_off.rows.get(job, "")
            moves.append(
                Move(
                    job_id=job,
                    from_machine=indexed.place_of(job) or lost,
                    to_machine=indexed.machines.names[outlook.targets[k]],
                    forced=bool(lost),
                    reason=REASONS[outlook.reasons[k]],
                )
            )
        return moves

    wanted = _range(request.moves_to_come)
    return pb.GetBacklogResponse(
        revision=live.head.revision,
        moves_of_jobs=moves_at(np.flatnonzero(np.isin(outlook.jobs, asked))),
        waiting_jobs=[unmet_message(each, indexed) for each in outlook.waiting],
        broken_rules=[unmet_message(each, indexed) for each in outlook.broken],
        total_broken_rules=outlook.broken_in_all,
        moves_to_come=moves_at(np.arange(wanted.start, min(wanted.stop, len(outlook.jobs)))),
        total_moves_to_come=len(outlook.jobs),
    )


class BacklogService:
    def __init__(self, registry: Registry, metrics: Metrics) -> None:
        self._registry, self._metrics = registry, metrics

    async def GetBacklog(
        self, request: pb.GetBacklogRequest, context: Context
    ) -> pb.GetBacklogResponse:
        async with answering(context, self._metrics, "GetBacklog"):
            _check(request)
            return await self._registry.look(request.schedule_id, partial(_backlog_of, request))
