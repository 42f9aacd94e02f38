"""Evicting some pods, and waiting until others run in their place."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from trimtab import Conflict, NotFound

from .api import Api, Refused
from .interrupts import interruption_put_off
from .objects import Pod

_FIRST_LOOK, _SLOWEST_LOOK = 0.1, 2.0
# A budget's figures lag behind its pods, and the scheduler's view behind a pod that has gone.
_BUDGET_SECONDS, _PENDING_SECONDS = 10.0, 12.0


class Stuck(Exception):
    """An evicted pod has no replacement that is Ready."""


@dataclass
class Eviction:
    pod: Pod
    # The uids of its controller's pods before it was evicted.
    known: set[str]
    # When it was first asked for; once it is made, when that was.
    since: float
    is_made: bool = False
    pending_since: float | None = None
    # How it ended: the node of the new pod, or why there is none.
    landed: str = ""
    refusal: str = ""

    @property
    def has_ended(self) -> bool:
        return bool(self.landed or self.refusal)


def _ask(api: Api, eviction: Eviction, timeout: float) -> None:
    try:
        api.evict(eviction.pod)
    except Refused:
        if time.monotonic() - eviction.since > min(_BUDGET_SECONDS, timeout):
            eviction.refusal = "its disruption budget forbids it"
        return
    except (NotFound, Conflict):
        pass  # It is gone, perhaps by an earlier try whose answer was lost.
    eviction.is_made, eviction.since = True, time.monotonic()


def _look(api: Api, eviction: Eviction, timeout: float) -> None:
    pod, pods, now = eviction.pod, api.pods_like(eviction.pod), time.monotonic()
    is_gone = all(other.uid != pod.uid for other in pods)
    new = [other for other in pods if other.uid not in eviction.known and not other.is_leaving]
    if is_gone and new and all(other.node and other.is_ready for other in new):
        eviction.landed = new[0].node
        return
    stuck = next(
        (other for other in new if is_gone and other.unschedulable and not other.node), None
    )
    eviction.pending_since = (eviction.pending_since or now) if stuck else None
    if stuck and now - (eviction.pending_since or now) > min(_PENDING_SECONDS, timeout):
        raise Stuck(f"{stuck.id}, which replaces {pod.id}, is Pending: {stuck.unschedulable}")
    if now - eviction.since > timeout and not stuck:
        state = f"{new[0].id} is not Ready" if new else "no pod has replaced it"
        state = state if is_gone else "it is still there"
        raise Stuck(f"{pod.id} was evicted {timeout:g} s ago (see --timeout), and {state}")


def evict(api: Api, pods: Sequence[Pod], timeout: float, log: list[Eviction]) -> None:
    """No two may have one controller. Each is added to the `log` before it is begun."""
    evictions = [
        Eviction(pod, {other.uid for other in api.pods_like(pod)}, time.monotonic()) for pod in pods
    ]
    log += evictions
    pause = _FIRST_LOOK
    while going := [each for each in evictions if not each.has_ended]:
        for eviction in going:
            if eviction.is_made:
                _look(api, eviction, timeout)
            else:
                # A request that is cut off can spend a budget, and yet leave the pod running.
                with interruption_put_off():
                    _ask(api, eviction, timeout)
        if not all(each.has_ended for each in going):
            time.sleep(pause)
            pause = min(1.3 * pause, _SLOWEST_LOOK)
