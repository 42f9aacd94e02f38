"""How all the stored schedules stand, for the gauges, which a restart must not clear."""

import asyncio
import contextlib
import time
from collections.abc import Mapping
from typing import NamedTuple

from trimtab.v1.model_pb2 import RULE_PLACEMENT
from trimtab.v1.schedule_pb2 import Schedule

from .._errors import NotFound
from .._metrics import Standing, standing_of
from .._status import REFUSALS
from .._store.ledger import Ledger
from .._store.store import Store
from .live import Live

_PAGE_SIZE = 100
# The pause between two surveys is so many seconds, or so many times as long as the last one took.
_PAUSE, _TIMES_AS_LONG = 15.0, 50


class Surveyed(NamedTuple):
    uid: str
    revision: int
    standing: Standing
    broken_rules: int
    waiting_jobs: int
    moves_under_way: int
    # When the oldest of those was handed out.
    oldest_move: float | None


def _as_stored(schedule: Schedule, ledger: Ledger) -> Surveyed:
    """A certificate lists only the first jobs that wait, so there may be more."""
    proof = schedule.certificate
    waiting = sum(each.rule == RULE_PLACEMENT for each in proof.unmet)
    return Surveyed(
        schedule.uid,
        schedule.revision,
        standing_of(proof),
        proof.broken_rules,
        waiting,
        len(ledger.under_way),
        ledger.oldest(),
    )


def _as_held(live: Live) -> Surveyed:
    head, schedule, ledger = live.head, live.indexed.schedule, live.tracker.ledger
    return Surveyed(
        head.uid,
        head.revision,
        live.standing,
        schedule.broken_rules,
        len(schedule.waiting),
        len(ledger.under_way),
        ledger.oldest(),
    )


class Survey:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._stored: dict[str, Surveyed] = {}

    async def _ledger_of(self, schedule: Schedule) -> Ledger:
        if schedule.options.confirm_moves:
            with contextlib.suppress(NotFound):
                stored = await self._store.load(self._store.keys(schedule.id), only_ledger=True)
                return await asyncio.to_thread(Ledger, stored.content.ledger)
        return Ledger()

    async def _read(self) -> dict[str, Surveyed]:
        found, after = {}, ""
        while page := await self._store.summaries(after, _PAGE_SIZE):
            # A schedule in a later format has no revision, nor anything else to go by.
            for each in (each for each in page if each.revision):
                found[each.id] = _as_stored(each, await self._ledger_of(each))
            after = page[-1].id
        return found

    async def keep_up(self) -> None:
        """While Redis is away, the last survey stands."""
        while True:
            started, took = time.monotonic(), 0.0
            with contextlib.suppress(*REFUSALS):
                self._stored = await self._read()
                took = time.monotonic() - started
            await asyncio.sleep(max(_PAUSE, _TIMES_AS_LONG * took))

    def forget(self, name: str) -> None:
        self._stored.pop(name, None)

    def beside(self, in_memory: Mapping[str, Live]) -> list[Surveyed]:
        """What is in memory counts, unless another replica has stored something later."""
        latest = self._stored.copy()
        for name, live in in_memory.items():
            held = _as_held(live)
            stored = latest.get(name, held)
            if held.uid == stored.uid and held.revision >= stored.revision:
                latest[name] = held
        return list(latest.values())
