"""A live schedule as a writer keeps it, with no server and no store around it."""

import time

from trimtab._messages import instance_of, options_of
from trimtab.v1.model_pb2 import Certificate
from trimtab.v1.schedule_pb2 import Delta
from trimtab_server._motion.tracker import Tracker
from trimtab_server._requests.indexed_instance import IndexedInstance
from trimtab_server._schedules.live import Live
from trimtab_server._schedules.specs import Specs
from trimtab_server._settings import Settings
from trimtab_server._store.ledger import Ledger
from trimtab_server._store.records import PACED, Head, Stored, Writes
from trimtab_solvers._host import Clock


class InMemory:
    def __init__(self, cluster, **options):
        head, instance = Head("uid", 0, ""), instance_of(cluster.jobs, cluster.machines)
        indexed, options = IndexedInstance(), options_of(None, options)
        self.live = Live(indexed, Specs(Writes()), head, options, Tracker(indexed, Ledger()))
        # What Redis would hold, and the log entry of the latest revision.
        self.stored, self.entry = Stored(head, options, Certificate(), Writes(), PACED), None
        whole = {"upsert_jobs": instance.jobs, "upsert_machines": instance.machines}
        self.created = self.apply(Delta(**whole, placements=cluster.before))

    def _planned(self, delta, quickly, most_jobs=10**6):
        live, solve = self.live, None
        draft = live.draft(delta, Settings())
        decision = live.plan_quickly(draft, most_jobs) if quickly else None
        self.was_quick = decision is not None
        if decision is None:
            clock = Clock(time.monotonic() + draft.options.time_limit)
            solve = live.indexed.schedule.full_solve(draft.change.pending, draft.options, clock)
            if not solve.finished:
                solve.task.finish(clock)
            decision = solve.conclude()
        return live.conclude(draft, decision), solve

    def apply(self, delta, **limits):
        """`was_quick` then says whether it needed no full solve."""
        (update, self.entry, writes, _), solve = self._planned(delta, True, **limits)
        self.stored.advance(self.entry)
        self.stored.content.forecasts = writes.forecasts or self.stored.content.forecasts
        self.live.commit()
        if solve:
            self.live.indexed.schedule.learn(solve)
        return update

    def restored(self):
        """Another replica, which has only what is stored."""
        return Live.restore(self.stored)

    def preview(self, delta, quickly):
        checkpoint = self.live.checkpoint()
        (update, *_), _ = self._planned(delta, quickly)
        self.live.undo(checkpoint)
        return update
