"""The one task that changes a schedule in this replica: it plans deltas and commits them."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from trimtab.v1.schedule_pb2 import Delta, Update
from trimtab_solvers._host import Clock

from .._errors import AlreadyExists, Invalid, NotFound, OverLimit, Unavailable, quoted
from .._logs import log_if_drastic
from .._metrics import Metrics, standing_of
from .._settings import Settings
from .._status import REFUSALS
from .._store.records import Entry, Page, Writes
from .._store.store import Outcome, Store
from .._workers.solver import Solved, Solver, in_thread
from .live import Checkpoint, Live

T = TypeVar("T")

# The event loop itself plans a delta of up to this many bytes that touches up to this many jobs.
_LIGHT_BYTES, _LIGHT_JOBS = 16_384, 3000
# A group of revisions shares one commit, within these limits.
_GROUP_SIZE, _GROUP_SECONDS = 256, 0.02
_LINGER = 0.001


@dataclass(slots=True, eq=False)
class Request:
    """`reply` is called once, unless the request is withdrawn first."""

    delta: Delta
    size: int
    deadline: float
    reply: Callable[["Request", Update | Exception], None]
    received: float
    withdrawn: bool = False
    # Whether it must be checked against the store before it is planned.
    doubtful: bool = False
    clock: Clock | None = None

    def withdraw(self) -> None:
        self.withdrawn = True
        if self.clock:
            self.clock.ring()


class Planned(NamedTuple):
    request: Request
    update: Update
    entry: Entry
    writes: Writes
    failures: int


class Shared(NamedTuple):
    """What all the writers of a replica use."""

    store: Store
    solver: Solver
    settings: Settings
    metrics: Metrics
    on_commit: Callable[[str], None]
    on_idle: Callable[["Writer"], None]


async def _perhaps_in_thread(heavy: bool, work: Callable[..., T], *args: Any) -> T:
    return await in_thread(work, *args) if heavy else work(*args)


class Writer:
    """Most deltas are planned on trust, since the commit checks the revision and the request id.

    A reply that no commit vouches for (a rejection, a dry run), and a plan that is too dear to
    waste, first bring the cache up to date. A request leaves the queue only with its reply.
    """

    def __init__(self, schedule_id: str, shared: Shared) -> None:
        self.keys, self._shared = shared.store.keys(schedule_id), shared
        self.live: Live | None = None
        self.queue: deque[Request] = deque()
        self.looks: deque[tuple[Callable[[Live], Any], asyncio.Future[Any]]] = deque()
        self.task: asyncio.Task[None] | None = None
        self._losses = 0

    def submit(self, request: Request) -> None:
        self.queue.append(request)
        self._wake()

    def look(self, read: Callable[[Live], T]) -> "asyncio.Future[T]":
        """`read` gets the schedule as it is stored. Whatever it changes is undone."""
        answer: asyncio.Future[T] = asyncio.Future()
        self.looks.append((read, answer))
        self._wake()
        return answer

    def _wake(self) -> None:
        if self.task is None:
            self.task = asyncio.create_task(self._work())

    async def _work(self) -> None:
        """Deltas and looks take turns, so that neither can starve the other."""
        try:
            while self.queue or self.looks:
                if self.queue:
                    await self._serve_deltas()
                if self.looks:
                    await self._serve_a_look(*self.looks.popleft())
        finally:
            self.task = None
            self._shared.on_idle(self)

    def _forget_if_spoilt_by(self, error: Exception) -> None:
        if isinstance(error, NotFound) or not isinstance(error, REFUSALS):
            self.live = None

    async def _serve_deltas(self) -> None:
        waiting = len(self.queue)
        try:
            await self._step()
        except Exception as error:
            self._forget_if_spoilt_by(error)
            # With these two, every request that was waiting would meet the same.
            self._reject(error, waiting if isinstance(error, NotFound | Unavailable) else 1)
        if self._losses and (not self.queue or len(self.queue) < waiting):
            self._losses = 0
            await self._shared.store.give_up_turn(self.keys)

    async def _serve_a_look(self, read: Callable[[Live], T], answer: "asyncio.Future[T]") -> None:
        if answer.cancelled():
            return
        try:
            live, _ = await self._refresh()
            found = await in_thread(_read_and_undo, live, read)
        except Exception as error:
            self._forget_if_spoilt_by(error)
            if not answer.cancelled():
                answer.set_exception(error)
        else:
            if not answer.cancelled():
                answer.set_result(found)

    def _reject(self, error: Exception, count: int) -> None:
        for _ in range(min(count, len(self.queue))):
            self._answer(error)

    def _answer(self, result: Update | Exception) -> None:
        request = self.queue.popleft()
        if not request.withdrawn:
            request.reply(request, result)

    async def _step(self) -> None:
        if self.queue[0].withdrawn:
            self.queue.popleft()
        elif (live := self.live) is None:
            await self._reload()
        else:
            checkpoint = live.checkpoint()
            if not (group := self._plan_group(live, checkpoint)):
                await self._plan_alone()
            elif await self._commit(live, checkpoint, group) and len(self.queue) > 1:
                await self._linger()

    async def _linger(self) -> None:
        """While deltas are sent ahead, let a group gather: a commit costs more than a plan."""
        seen = 0
        for _ in range(10):
            if not seen < len(self.queue) < _GROUP_SIZE // 2:
                return
            seen = len(self.queue)
            await asyncio.sleep(_LINGER)

    def _plan_group(self, live: Live, checkpoint: Checkpoint) -> list[Planned]:
        """Plan the requests at the head of the queue, for as long as the quick steps suffice."""
        group: list[Planned] = []
        ids, until = set(), time.monotonic() + _GROUP_SECONDS
        for request in self.queue:
            delta = request.delta
            if request.withdrawn or request.doubtful or delta.dry_run or _is_heavy(request, live):
                break
            if delta.request_id and delta.request_id in ids:
                break
            ids.add(delta.request_id)
            if group:
                checkpoint = live.checkpoint()
            try:
                draft = live.draft(delta, self._shared.settings)
                decision = live.plan_quickly(draft, _LIGHT_JOBS)
            except REFUSALS:
                decision = None
            if decision is None:
                live.undo(checkpoint)
                request.doubtful = True
                break
            group.append(Planned(request, *live.conclude(draft, decision)))
            if len(group) == _GROUP_SIZE or time.monotonic() > until:
                break
        return group

    async def _plan_alone(self) -> None:
        request = self.queue[0]
        delta = request.delta
        live, page = await self._refresh(delta.request_id)
        if page.applied:
            self._answer(_first_reply(delta, page))
            return
        checkpoint, heavy = live.checkpoint(), _is_heavy(request, live)
        try:
            planned, solved = await self._plan(live, request, heavy)
        except REFUSALS:
            await _perhaps_in_thread(heavy, live.undo, checkpoint)
            raise
        if delta.dry_run or request.withdrawn:
            await _perhaps_in_thread(heavy or bool(solved), live.undo, checkpoint)
            self._answer(planned.update)
        elif await self._commit(live, checkpoint, [planned]) and solved:
            large = len(live.indexed.jobs.of) > _LIGHT_JOBS
            await _perhaps_in_thread(large, live.indexed.schedule.learn, solved.full_solve)

    async def _plan(
        self, live: Live, request: Request, heavy: bool
    ) -> tuple[Planned, Solved | None]:
        solver, solved, delta = self._shared.solver, None, request.delta
        draft = await _perhaps_in_thread(heavy, live.draft, delta, self._shared.settings)
        change, options = draft.change, draft.options
        # With most of the jobs in play, a full solve is no slower.
        most_jobs = max(len(live.indexed.jobs.of) // 2, _LIGHT_JOBS)
        decision = await _perhaps_in_thread(
            most_jobs > _LIGHT_JOBS, live.plan_quickly, draft, most_jobs
        )
        if decision is None:
            with solver.clock(min(draft.started + options.time_limit, request.deadline)) as clock:
                request.clock = clock
                if request.withdrawn:
                    clock.ring()
                solved = await solver.solve(live.indexed, change, options, clock)
            decision = solved.decision
        heavy = heavy or len(decision.slots) > _LIGHT_JOBS
        concluded = await _perhaps_in_thread(heavy, live.conclude, draft, decision)
        return Planned(request, *concluded), solved

    async def _commit(self, live: Live, checkpoint: Checkpoint, group: list[Planned]) -> bool:
        """Store the group and answer it. If that fails, its requests stay queued."""
        shared, writes, outcome = self._shared, group[0].writes, None
        heavy = len(group[0].entry.message) > 4 * _LIGHT_BYTES
        try:
            for planned in group[1:]:
                writes.merge(planned.writes)
            writes.every_job = live.specs.jobs
            certificate = group[-1].update.certificate
            # A writer that has lost before claims the next turn, for long enough to plan again.
            claim = 1 + 2 * certificate.solve_time.ToNanoseconds() / 1e9 if self._losses else 0
            options = None if live.options is checkpoint.options else live.options
            entries = [planned.entry for planned in group]
            while True:
                outcome, repeats = await shared.store.commit(
                    self.keys,
                    checkpoint.head,
                    entries,
                    writes,
                    certificate,
                    options,
                    claim,
                    live.format_after(planned.request.delta for planned in group),
                )
                if outcome is not Outcome.YIELD:
                    break
                await asyncio.sleep(0.002)
        except OverLimit:
            # "Nothing was stored" must also be true of an earlier try, which may have been.
            if group[0].request.doubtful or not group[0].request.delta.request_id:
                raise
            repeats = [0]
        finally:
            if outcome is not Outcome.STORED:
                await _perhaps_in_thread(heavy, live.undo, checkpoint)
        if outcome is Outcome.STORED:
            self._losses = 0
            for planned in group:
                update = planned.update
                shared.metrics.planned(update.certificate, len(update.moves), planned.failures)
                log_if_drastic(update)
                self._answer(update)
            # The replies go out before the tidying up.
            await asyncio.sleep(0)
            live.standing = standing_of(certificate)
            shared.on_commit(self.keys.schedule_id)
            await _perhaps_in_thread(heavy, live.commit)
            return True
        for k in repeats:
            group[k].request.doubtful = True
        if outcome is Outcome.BEHIND:
            self._losses += 1
            shared.metrics.conflict()
            await self._refresh()
        return False

    async def _reload(self) -> Live:
        self.live = None
        stored = await self._shared.store.load(self.keys)
        self.live = await in_thread(Live.restore, stored)
        return self.live

    async def _refresh(self, request_id: str = "") -> tuple[Live, Page]:
        """Catch up with the store, by its log if that leads on from here."""
        live, goal = self.live or await self._reload(), None
        while True:
            head = live.head
            page = await self._shared.store.read(self.keys, head.revision, head.stamp, request_id)
            if page.entries is None:
                return await self._reload(), page
            if len(page.entries) > 16 or any(len(e.message) > _LIGHT_BYTES for e in page.entries):
                await in_thread(_follow, live, page.entries)
            else:
                _follow(live, page.entries)
            goal = min(goal or page.head.revision, page.head.revision)
            if live.head.revision >= goal:
                return live, page


def _read_and_undo(live: Live, read: Callable[[Live], T]) -> T:
    checkpoint = live.checkpoint()
    try:
        return read(live)
    finally:
        live.undo(checkpoint)


def _follow(live: Live, entries: list[Entry]) -> None:
    for entry in entries:
        live.follow(entry)


def _is_heavy(request: Request, live: Live) -> bool:
    """A change of machines may touch every job, and a report rewrites every forecast."""
    delta = request.delta
    if delta.HasField("report") and len(live.learner.table.ids) > _LIGHT_JOBS:
        return True
    return request.size > _LIGHT_BYTES or (
        len(live.indexed.jobs.of) + live.indexed.schedule.listed_pairs > 10 * _LIGHT_JOBS
        and bool(delta.upsert_machines or delta.remove_machines or delta.edit_machines)
    )


def _first_reply(delta: Delta, page: Page) -> Update | Exception:
    used = f"request_id {quoted(delta.request_id)} made revision {page.applied}"
    if page.reply is None:
        return AlreadyExists(f"{used}, whose reply is no longer kept; nothing changed")
    if delta != (page.reply.sent if page.reply.HasField("sent") else page.reply.delta):
        return Invalid(f"{used}, with a different delta")
    return page.reply.update
