"""What the server says beyond a certificate's first 20. A page never waits for that."""

import threading
import time
from collections.abc import Sequence

from ..._backlog import backlog_of
from ..._errors import TrimtabError
from ..._sync import Schedule
from ...v1.backlog_pb2 import GetBacklogRequest, GetBacklogResponse
from ...v1.model_pb2 import Move, Unmet

# Each question takes a turn among the schedule's deltas, so it is not asked often.
_PAUSE_SECONDS = 0.4
_MOST_KEPT = 1000
_NO_PLAN = (
    "this server does not hold the plan, since another made it or this one has restarted;"
    " its next delta plans again"
)


class Backlog:
    """The latest answers, which may be a moment old. Lists are kept by their pages' starts."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, self._asking = schedule, threading.Lock()
        self._revision, self._asked = 0, set[bytes]()
        self.of_jobs: dict[str, Move | Unmet | None] = {}
        self.broken_rules: dict[int, Sequence[Unmet]] = {}
        self.moves_to_come: dict[int, Sequence[Move]] = {}
        # None until it is known.
        self.total_broken_rules: int | None = None
        # Why the last question got no answer.
        self.refusal = ""

    def refresh(self, request: GetBacklogRequest, revision: int) -> None:
        """Ask in the background, unless this revision has its answer or a question is out."""
        if not self._asking.acquire(blocking=False):
            return
        if revision != self._revision:
            self._revision, self._asked = revision, set()
        if request.SerializeToString() in self._asked:
            self._asking.release()
        else:
            threading.Thread(target=self._ask, args=[request], daemon=True).start()

    def _ask(self, request: GetBacklogRequest) -> None:
        try:
            self._take(request, backlog_of(self._schedule, request))
            self._asked.add(request.SerializeToString())
        except TrimtabError as error:
            self.forget(str(error))
        finally:
            time.sleep(_PAUSE_SECONDS)
            self._asking.release()

    def forget(self, refusal: str = "") -> None:
        self.of_jobs, self.broken_rules, self.moves_to_come = {}, {}, {}
        self.total_broken_rules, self.refusal = None, refusal

    def _take(self, request: GetBacklogRequest, answer: GetBacklogResponse) -> None:
        if answer.lacks_plan:
            self.forget(_NO_PLAN)
            return
        if len(self.of_jobs) + len(self.broken_rules) + len(self.moves_to_come) > _MOST_KEPT:
            self.forget()
            self._asked.clear()
        found: dict[str, Move | Unmet | None] = dict.fromkeys(request.job_ids)
        found |= {each.job_id: each for each in answer.moves_of_jobs}
        self.of_jobs |= found | {each.job_id: each for each in answer.waiting_jobs}
        self.broken_rules[request.broken_rules.start] = answer.broken_rules
        self.moves_to_come[request.moves_to_come.start] = answer.moves_to_come
        self.total_broken_rules, self.refusal = answer.total_broken_rules, ""
