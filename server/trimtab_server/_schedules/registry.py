"""The schedules that this replica holds in memory, and their creation and deletion."""

import time
import uuid
from collections import OrderedDict
from collections.abc import Mapping

from trimtab.v1.schedule_pb2 import CreateScheduleRequest, CreateScheduleResponse, Delta, Update

from .._board import Board, Change
from .._convert import OTHER_SECONDS, options_of
from .._errors import quoted
from .._memory import Budget
from .._metrics import Metrics
from .._settings import Settings
from .._solving import Solved, Solver, in_thread
from .._store.records import Head, Stored, Writes, new_stamp
from .._store.store import Store, taken
from .._validate import check_id, check_instance
from .keeper import Keeper, Request, Shared
from .live import Draft, Live, copy_of, describe, format_for
from .watch import Watches


class Registry:
    def __init__(
        self, store: Store, solver: Solver, settings: Settings, metrics: Metrics, budget: Budget
    ) -> None:
        self.watches = Watches(store, budget)
        self._shared = Shared(store, solver, settings, metrics, self.watches.wake, self._on_idle)
        self._keepers: dict[str, Keeper] = {}
        # The sizes of the idle schedules, the longest idle first.
        self._idle: OrderedDict[str, int] = OrderedDict()
        self.idle_bytes = 0

    def __len__(self) -> int:
        return len(self._keepers)

    @property
    def queued(self) -> int:
        return sum(len(keeper.queue) for keeper in list(self._keepers.values()))

    def unmet(self) -> tuple[int, int]:
        """The broken rules and the waiting jobs of the schedules in memory."""
        boards = [live.board for keeper in list(self._keepers.values()) if (live := keeper.live)]
        return sum(b.state.book.broken for b in boards), sum(len(b.waiting) for b in boards)

    def submit(self, request: Request) -> None:
        name, settings = request.delta.schedule_id, self._shared.settings
        if (keeper := self._keepers.get(name)) is None:
            check_id(name, "schedule_id", settings)
            keeper = self._keepers[name] = Keeper(name, self._shared)
        settings.enforce("max_queued_deltas", len(keeper.queue) + 1, "deltas waiting")
        self.idle_bytes -= self._idle.pop(name, 0)
        keeper.submit(request)

    def _on_idle(self, keeper: Keeper) -> None:
        name = keeper.keys.schedule_id
        if keeper.live is None:
            del self._keepers[name]
            return
        self._idle[name] = keeper.live.board.nbytes
        self.idle_bytes += self._idle[name]
        # The last one used stays even if it alone passes the cap, or each delta would reload it.
        while self.idle_bytes > self._shared.settings.cache_bytes and len(self._idle) > 1:
            self._evict(next(iter(self._idle)))

    def _evict(self, name: str) -> None:
        if name in self._idle:
            self.idle_bytes -= self._idle.pop(name)
            del self._keepers[name]

    async def delete(self, name: str) -> None:
        await self._shared.store.delete(self._shared.store.keys(name))
        self._evict(name)
        self.watches.wake(name)

    async def create(
        self, request: CreateScheduleRequest, assignment: Mapping[str, str], deadline: float
    ) -> CreateScheduleResponse:
        store, solver, settings, metrics = self._shared[:4]
        name, instance, started = request.schedule_id, request.instance, time.monotonic()
        options, keys, board = (
            options_of(request.options, settings, OTHER_SECONDS),
            store.keys(name),
            Board(),
        )

        def load() -> Change:
            check_instance(instance, assignment, settings)
            change = board.load(instance, assignment, settings)
            strays = sorted(job for job in assignment if job not in board.jobs.of)
            change.warnings += [f"assignment: there is no job {quoted(job)}" for job in strays]
            return change

        def conclude(change: Change, solved: Solved) -> tuple[CreateScheduleResponse, Writes]:
            response = CreateScheduleResponse(
                uid=uuid.uuid4().hex, update=Update(schedule_id=name, revision=1)
            )
            draft = Draft(Delta(), change, options, started)
            describe(response.update, board, draft, solved.decision, instance.jobs)
            board.learn(solved.snapshot, solved.task, solved.solution.certificate)
            board.commit()
            content = Writes()
            for fields, items in (
                (content.jobs, instance.jobs),
                (content.machines, instance.machines),
            ):
                for item in items:
                    fields[item.id] = item.SerializeToString()
            machines = [machine.encode() for machine in board.machines.names]
            for job, home in zip(board.jobs.names, board.state.homes.tolist(), strict=False):
                if home >= 0:
                    content.assignment[job] = machines[home]
            return response, content

        with solver.admission():
            if await store.exists(keys):
                raise taken(name)
            change = await in_thread(load)
            # Storing takes about twice as long as reading did.
            deadline -= 2 * (time.monotonic() - started)
            with solver.clock(min(time.monotonic() + options.time_limit, deadline)) as clock:
                solved = await solver.solve(board, change, options, clock)
            response, content = await in_thread(conclude, change, solved)
            head, certificate = Head(response.uid, 1, new_stamp()), response.update.certificate
            form = format_for(board, request.options)
            await store.create(keys, Stored(head, request.options, certificate, content, form))
        metrics.planned(certificate, len(response.update.moves))
        self._evict(name)
        if name not in self._keepers:
            keeper = self._keepers[name] = Keeper(name, self._shared)
            keeper.live = Live(board, head, copy_of(request.options))
            self._on_idle(keeper)
        return response
