"""The schedules that this replica holds in memory, and their creation and deletion."""

import time
import uuid
from collections import OrderedDict
from collections.abc import Callable
from typing import TypeVar

from trimtab.v1.schedule_pb2 import CreateScheduleRequest, CreateScheduleResponse, Delta, Update

from .._errors import quoted
from .._logs import log_if_drastic
from .._metrics import Metrics, standing_of
from .._motion.tracker import Tracker, without_pacing
from .._requests.bulk import Bulk
from .._requests.convert import OTHER_SECONDS, options_of
from .._requests.indexed_instance import Change, IndexedInstance
from .._requests.job_list import JobList
from .._requests.memory import Budget
from .._requests.validate import check_id, check_instance
from .._settings import Settings
from .._store.ledger import Ledger
from .._store.records import Head, Stored, Writes, new_stamp
from .._store.store import Store, taken
from .._workers.solver import Solved, Solver, in_thread
from .live import Draft, Live, copy_of, describe, format_for
from .specs import Specs
from .survey import Survey, Surveyed
from .watch import Watches
from .writer import Request, Shared, Writer

T = TypeVar("T")

# Storing a schedule takes about this many times as long as loading it did.
_STORING = 4


class Registry:
    def __init__(
        self, store: Store, solver: Solver, settings: Settings, metrics: Metrics, budget: Budget
    ) -> None:
        self.watches, self.survey = Watches(store, budget), Survey(store)
        self._shared = Shared(store, solver, settings, metrics, self.watches.wake, self._on_idle)
        self._writers: dict[str, Writer] = {}
        # The sizes of the idle schedules, the longest idle first.
        self._idle: OrderedDict[str, int] = OrderedDict()
        self.idle_bytes = 0

    def __len__(self) -> int:
        return len(self._writers)

    @property
    def queued(self) -> int:
        return sum(len(writer.queue) for writer in list(self._writers.values()))

    def surveyed(self) -> list[Surveyed]:
        """The thread that serves the metrics calls this."""
        lives = ((name, writer.live) for name, writer in list(self._writers.items()))
        return self.survey.beside({name: live for name, live in lives if live})

    def _writer_for(self, name: str) -> Writer:
        """It must be given work at once."""
        settings = self._shared.settings
        if (writer := self._writers.get(name)) is None:
            check_id(name, "schedule_id", settings)
            writer = self._writers[name] = Writer(name, self._shared)
        waiting = len(writer.queue) + len(writer.looks)
        settings.enforce("max_queued_deltas", waiting + 1, "deltas waiting")
        self.idle_bytes -= self._idle.pop(name, 0)
        return writer

    def submit(self, request: Request) -> None:
        self._writer_for(request.delta.schedule_id).submit(request)

    async def look(self, name: str, read: Callable[[Live], T]) -> T:
        """Read a schedule between two of its deltas."""
        return await self._writer_for(name).look(read)

    def _on_idle(self, writer: Writer) -> None:
        name = writer.keys.schedule_id
        if writer.live is None:
            del self._writers[name]
            return
        self._idle[name] = writer.live.nbytes
        self.idle_bytes += self._idle[name]
        # The last one used stays even if it alone passes the cap, or each delta would reload it.
        while self.idle_bytes > self._shared.settings.cache_bytes and len(self._idle) > 1:
            self._evict(next(iter(self._idle)))

    def _evict(self, name: str) -> None:
        if name in self._idle:
            self.idle_bytes -= self._idle.pop(name)
            del self._writers[name]

    async def delete(self, name: str) -> None:
        await self._shared.store.delete(self._shared.store.keys(name))
        self._evict(name)
        self.survey.forget(name)
        self.watches.wake(name)

    async def create(
        self, request: CreateScheduleRequest, bulk: Bulk, deadline: float
    ) -> CreateScheduleResponse:
        store, solver, settings, metrics = self._shared[:4]
        name, instance, started = request.schedule_id, request.instance, time.monotonic()
        options = options_of(request.options, settings, OTHER_SECONDS)
        keys, indexed, ledger = store.keys(name), IndexedInstance(), Ledger()
        tracker, situation = Tracker(indexed, ledger), None
        if request.options.confirm_moves:
            situation, options = tracker.situation(options, {}), without_pacing(options)
        jobs, assignment = JobList(instance.jobs, bulk.table), bulk.assignment

        def load() -> Change:
            check_instance(instance, jobs, assignment, settings)
            change = indexed.load(instance, assignment, settings, jobs)
            indexed.warn_of_unknown(change, request.options)
            if options.pack:
                indexed.warn_of_packing(change, instance.machines, is_new=True)
            indexed.warn_of_lacking(change, instance.machines, options)
            strays = sorted(job for job in assignment if job not in indexed.jobs.of)
            change.warnings += [f"assignment: there is no job {quoted(job)}" for job in strays]
            return change

        def conclude(change: Change, solved: Solved) -> tuple[CreateScheduleResponse, Writes]:
            response = CreateScheduleResponse(
                uid=uuid.uuid4().hex, update=Update(schedule_id=name, revision=1)
            )
            draft = Draft(Delta(), Delta(), jobs, {}, change, options, started, None, situation)
            describe(response.update, indexed, tracker, draft, solved.decision)
            indexed.schedule.learn(solved.full_solve)
            indexed.commit()
            content = Writes(jobs=dict(jobs.specs()), ledger=ledger.writes_since(0))
            ledger.commit()
            for each in instance.machines:
                content.machines[each.id] = each.SerializeToString()
            encoded = {machine: machine.encode() for machine in indexed.machines.of}
            for job, machine in indexed.assignment():
                content.assignment[job] = encoded[machine]
            return response, content

        with solver.admission():
            if await store.exists(keys):
                raise taken(name)
            change = await in_thread(load)
            deadline -= _STORING * (time.monotonic() - started)
            with solver.clock(min(time.monotonic() + options.time_limit, deadline)) as clock:
                solved = await solver.solve(indexed, change, options, clock)
            response, content = await in_thread(conclude, change, solved)
            specs = await in_thread(Specs, content)
            head, certificate = Head(response.uid, 1, new_stamp()), response.update.certificate
            form = format_for(indexed, request.options)
            await store.create(keys, Stored(head, request.options, certificate, content, form))
        metrics.planned(certificate, len(response.update.moves))
        log_if_drastic(response.update)
        self._evict(name)
        if name not in self._writers:
            writer = self._writers[name] = Writer(name, self._shared)
            writer.live = Live(indexed, specs, head, copy_of(request.options), tracker)
            writer.live.standing = standing_of(certificate)
            self._on_idle(writer)
        return response
