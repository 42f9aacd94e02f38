"""The server's side of the workers. Whatever befalls one, its task keeps the best answer so far."""

import asyncio
import contextlib
import pickle
import socket
import subprocess
import sys
import time
from typing import TYPE_CHECKING, Any

import psutil

from .._errors import log
from .._settings import Settings
from .frames import DONE, FAILED, HEADER, READY, frame

if TYPE_CHECKING:
    from trimtab_solvers._host import Clock, PackingTask, Task

# How long past its deadline a worker may take to answer before it is killed.
_GRACE = 0.25
_TICK = 0.02
# This many are kept ready; any more end after a minute unused.
_SPARE, _IDLE_SECONDS = 2, 60


class _Worker:
    def __init__(self) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            # A fresh interpreter, never a fork: gRPC does not survive one.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __package__, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        self.writer: asyncio.StreamWriter | None = None
        self.idle_since = 0.0

    async def connect(self) -> None:
        self._reader, self.writer = await asyncio.open_unix_connection(
            sock=self._socket, limit=1 << 22
        )
        kind, _ = await self.receive()
        assert kind == READY

    def send(self, data: bytes) -> None:
        if self.writer and not self.writer.is_closing():
            self.writer.write(data)

    async def receive(self) -> tuple[str, Any]:
        (size,) = HEADER.unpack(await self._reader.readexactly(HEADER.size))
        return pickle.loads(await self._reader.readexactly(size))

    @property
    def memory(self) -> int:
        try:
            return psutil.Process(self.process.pid).memory_info().rss
        except psutil.Error:
            return 0


class Pool:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._all: set[_Worker] = set()
        self._idle: list[_Worker] = []
        self._chores: set[asyncio.Future[Any]] = set()
        self._starting = self.queued = 0
        self._freed = asyncio.Event()

    @property
    def busy(self) -> int:
        return len(self._all) - len(self._idle) - self._starting

    def start_one(self) -> asyncio.Future[Any]:
        """The future says whether the worker came up."""
        self._all.add(worker := _Worker())
        self._starting += 1
        return self._later(self._welcome(worker))

    def _later(self, work: Any) -> asyncio.Future[Any]:
        self._chores.add(chore := asyncio.ensure_future(work))
        chore.add_done_callback(self._chores.discard)
        return chore

    async def _welcome(self, worker: _Worker) -> bool:
        try:
            await worker.connect()
        except (OSError, EOFError):
            log.error("a worker ended as it started")
            await asyncio.sleep(1)
            self._dismiss(worker)
            return False
        finally:
            self._starting -= 1
        self._release(worker)
        return True

    def _release(self, worker: _Worker) -> None:
        worker.idle_since = time.monotonic()
        self._idle.append(worker)
        self._freed.set()

    def _dismiss(self, worker: _Worker) -> None:
        self._all.discard(worker)
        worker.process.kill()
        if worker.writer:
            worker.writer.close()
        self._later(asyncio.to_thread(worker.process.wait))

    def _replenish(self) -> None:
        """Keep one ready for the next solve. One starts at a time, to leave a core for serving."""
        for worker in [worker for worker in self._idle if worker.process.poll() is not None]:
            self._idle.remove(worker)
            self._dismiss(worker)
        wanted = not self._idle or len(self._all) < _SPARE
        if wanted and not self._starting and len(self._all) < self._settings.workers:
            self.start_one()

    async def maintain(self) -> None:
        while True:
            self._replenish()
            unused = time.monotonic() - self._idle[0].idle_since if self._idle else 0
            if len(self._idle) > _SPARE and unused > _IDLE_SECONDS:
                self._dismiss(self._idle.pop(0))
            await asyncio.sleep(0.5)

    async def _acquire(self, clock: "Clock") -> _Worker | None:
        self.queued += 1
        try:
            while not clock.expired:
                self._replenish()
                if self._idle:
                    return self._idle.pop()
                self._freed.clear()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._freed.wait(), _TICK)
        finally:
            self.queued -= 1
        return None

    async def finish(self, task: "Task | PackingTask", clock: "Clock") -> str | None:
        """Run the task's slow steps until the clock rings. Returns a warning if they broke off."""
        if clock.expired:
            return None
        if (worker := await self._acquire(clock)) is None:
            task.break_off("time ran out before a worker came free")
            return "no worker came free in time, so only the quick steps ran"
        # If the caller goes away, the worker still has to be stopped and brought back.
        try:
            return await asyncio.shield(self._later(self._supervise(worker, task, clock)))
        except asyncio.CancelledError:
            clock.ring()
            raise

    async def _supervise(
        self, worker: _Worker, task: "Task | PackingTask", clock: "Clock"
    ) -> str | None:
        talk = self._later(self._converse(worker, task, clock))
        trouble, give_up = None, None
        while not (await asyncio.wait([talk], timeout=_TICK))[0]:
            if give_up is None and clock.expired:
                worker.send(frame(None))
                give_up = time.monotonic() + _GRACE
            if worker.memory > self._settings.worker_memory:
                trouble = "the solve passed --worker-memory"
            if trouble or (give_up and time.monotonic() > give_up):
                talk.cancel()
                break
        else:
            if talk.exception() is None:
                self._release(worker)
                return None
            log.error("a worker failed: %s", talk.exception())
            trouble = "the solve's worker failed"
        self._dismiss(worker)
        if trouble:
            task.break_off(trouble)
        return trouble and f"{trouble}, so this is the best answer found before then"

    @staticmethod
    async def _converse(worker: _Worker, task: "Task | PackingTask", clock: "Clock") -> None:
        message = task, type(clock)(clock.deadline)
        large = task.size > 50_000
        worker.send(await asyncio.to_thread(frame, message) if large else frame(message))
        while (reply := await worker.receive())[0] != DONE:
            if reply[0] == FAILED:
                raise RuntimeError(reply[1])
            task.absorb(reply[1])
        task.end_with(reply[1])

    async def close(self) -> None:
        for chore in list(self._chores):
            chore.cancel()
        for worker in self._all:
            worker.process.kill()
        for worker in self._all:
            worker.process.wait()
