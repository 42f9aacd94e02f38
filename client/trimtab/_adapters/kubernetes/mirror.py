"""A schedule that follows the cluster, and hands out a move only for a pod that has room now."""

import contextlib
import uuid
from collections.abc import Collection, Iterable, Iterator, Sequence

from trimtab import Batch, Client, Schedule, TrimtabError
from trimtab.v1.model_pb2 import Job, Machine

from .evicting import Eviction
from .objects import Pod
from .problem import Problem

_CLOSED = "closed to pods"
_SECONDS = 2


class Mirror:
    """Every job is pinned but those that are to be evicted, which may not be on a closed node."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._jobs: dict[str, Job] = {}
        self._machines: dict[str, Machine] = {}
        self._places: dict[str, str] = {}

    def _catch_up(
        self, jobs: Iterable[Job], machines: Iterable[Machine], places: dict[str, str]
    ) -> Batch:
        old_jobs, old_machines, old_places = self._jobs, self._machines, self._places
        self._jobs, self._places = {job.id: job for job in jobs}, places
        self._machines = {machine.id: machine for machine in machines}
        batch = Batch().remove(old_jobs.keys() - self._jobs.keys())
        batch.remove_machines(old_machines.keys() - self._machines.keys())
        batch.add_machines(
            [own for name, own in self._machines.items() if own != old_machines.get(name)]
        )
        batch.add([job for name, job in self._jobs.items() if job != old_jobs.get(name)])
        return batch.place(
            {job: node for job, node in places.items() if node != old_places.get(job)}
        )

    def with_room(
        self, problem: Problem, closed: Collection[str], pods: Sequence[Pod]
    ) -> list[Pod]:
        """Those of these pods that now have a move under way."""
        instance, leaving = problem.instance(problem.pods), {pod.id for pod in pods}
        for machine in (machine for machine in instance.machines if machine.id in closed):
            machine.cordoned, machine.labels[_CLOSED] = True, ""
        for job in instance.jobs:
            job.pinned = job.id not in leaving
            if job.id in leaving:
                job.match.add(label=_CLOSED, negated=True)
        self._schedule.apply(self._catch_up(instance.jobs, instance.machines, problem.assignment))
        moving = {each.move.job_id for each in self._schedule.motion().under_way}
        return [pod for pod in pods if pod.id in moving]

    def confirm(self, evictions: Sequence[Eviction], nodes: Collection[str]) -> None:
        """Say where each pod really is, which ends its move."""
        places = {
            each.pod.id: each.landed if each.landed in nodes else each.pod.node
            for each in evictions
        }
        self._schedule.apply(Batch().pin(list(places)).place(places))
        self._places |= places
        for name in places:
            self._jobs[name].pinned = True


@contextlib.contextmanager
def mirror_on(client: Client) -> Iterator[Mirror]:
    name = f"kubernetes-{uuid.uuid4().hex}"
    schedule = client.create_schedule(name, confirm_moves=True, time_limit=_SECONDS)
    try:
        yield Mirror(schedule)
    finally:
        with contextlib.suppress(TrimtabError):
            schedule.delete()
