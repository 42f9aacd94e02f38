"""The checks on a request that need no knowledge of a schedule."""

from collections.abc import Collection, Mapping, Sequence

from google.protobuf.message import Message

from trimtab.v1.model_pb2 import Instance, Job, Machine
from trimtab.v1.schedule_pb2 import Delta
from trimtab_solvers._host import FASTEST, LARGEST, SLOWEST, Selector

from .._errors import Invalid, quoted
from .._settings import Settings
from .job_list import JobList
from .slots import with_pauses

_JOBS, _MACHINES = ("max_jobs", "jobs"), ("max_machines", "machines")
_PAIRS = ("max_pairs", "listed (job, machine) pairs")
# Every list and map that a request can have, with the limit on its length.
_LISTS = {
    **dict.fromkeys(("jobs", "upsert_jobs", "remove_jobs", "edit_jobs"), _JOBS),
    **dict.fromkeys(("assignment", "placements", "failed_moves", "job_ids", "values"), _JOBS),
    **dict.fromkeys(("machines", "upsert_machines", "remove_machines", "edit_machines"), _MACHINES),
    **dict.fromkeys(("times", "eligible_machines"), _PAIRS),
    **dict.fromkeys(("demand", "demands", "capacity", "balance"), ("max_resources", "resources")),
    **dict.fromkeys(("labels", "selector", "match"), ("max_labels", "labels")),
    "spread": ("max_spreads", "spreads of a job"),
}


def check_length(field: str, length: int, settings: Settings) -> None:
    limit, what = _LISTS[field]
    settings.enforce(limit, length, what)


def check_pairs(count: int, settings: Settings) -> None:
    limit, what = _PAIRS
    settings.enforce(limit, count, what)


def check_lengths(message: Message, settings: Settings) -> None:
    for field, items in message.ListFields():
        if field.is_repeated:
            check_length(field.name, len(items), settings)


def check_id(name: str, field: str, settings: Settings) -> None:
    if not name:
        raise Invalid(f"{field} is empty")
    if len(name) * 4 > settings.max_id_bytes:
        settings.enforce("max_id_bytes", len(name.encode()), f"bytes in {field} {quoted(name)}")


def _are_short(names: Collection[str], settings: Settings) -> bool:
    """If so, each is within the limit on an id, whatever its characters."""
    return 4 * max(map(len, with_pauses(names)), default=0) <= settings.max_id_bytes


def check_ids(
    names: Sequence[str], field: str, settings: Settings, others: Collection[str] = ()
) -> None:
    """No name may come twice, nor be among `others`."""
    # Freeing a large set stalls other threads for far longer than freeing a dict does.
    distinct = dict.fromkeys(with_pauses(names))
    are_new = len(distinct) == len(names) and distinct.keys().isdisjoint(others)
    if are_new and "" not in distinct and _are_short(names, settings):
        return
    seen, short = set(others), settings.max_id_bytes // 4
    for k, name in enumerate(names):
        if not 0 < len(name) <= short:
            check_id(name, f"the id of {field}[{k}]", settings)
        if name in seen:
            raise Invalid(f"{field}[{k}]: the id {quoted(name)} is given more than once")
        seen.add(name)


def _bad_number(job: Job, field: str, value: float) -> Invalid:
    rule = f"at most {LARGEST:g}" if LARGEST < value < float("inf") else "finite and not negative"
    return Invalid(f"job {quoted(job.id)}: {field} must be {rule}, not {value}")


def _check_jobs(jobs: Sequence[Job], settings: Settings) -> None:
    pairs = 0
    # Jobs name the same machines again and again, and each name is checked once.
    sound: set[str] = set()
    for job in jobs:
        if not 0 <= job.size <= LARGEST:
            raise _bad_number(job, "size", job.size)
        if not 0 <= job.migration_cost <= LARGEST:
            raise _bad_number(job, "migration_cost", job.migration_cost)
        times, eligible = job.times, job.eligible_machines
        if not (times or job.HasField("size")):
            raise Invalid(f"job {quoted(job.id)} has no time: set its size or its times")
        if not (times or eligible):
            continue
        if (pairs := pairs + max(len(times), len(eligible))) > settings.max_pairs:
            check_pairs(pairs, settings)
        timed = list(times) if times else []
        for field, names in (("times", timed), ("eligible_machines", eligible[:])):
            if not sound.issuperset(names):
                where = f"job {quoted(job.id)}: a machine id in {field}"
                for name in names:
                    check_id(name, where, settings)
                sound.update(names)
        for name in timed:
            if not 0 <= times[name] <= LARGEST:
                raise _bad_number(job, f"times[{quoted(name)}]", times[name])


def check_demand(job: str, resource: str, amount: float) -> None:
    if not 0 <= amount <= LARGEST:
        raise _bad_number(Job(id=job), f"demand[{quoted(resource)}]", amount)


def check_labels(labels: Mapping[str, str], owner: str, field: str, settings: Settings) -> None:
    settings.enforce("max_labels", len(labels), f"labels in the {field} of {owner}")
    for name, value in labels.items():
        check_id(name, f"{owner}: a name in {field}", settings)
        if value:
            check_id(value, f"{owner}: {field}[{quoted(name)}]", settings)


def check_selector(selector: Selector, owner: str, settings: Settings) -> None:
    settings.enforce("max_labels", len(selector), f"labels in the selector of {owner}")
    for label, values, _ in selector:
        check_id(label, f"{owner}: the label of a match, or a name in selector", settings)
        settings.enforce("max_machines", len(values), f"values in a match of {owner}")
        for value in filter(None, values):
            check_id(value, f"{owner}: selector[{quoted(label)}]", settings)


def check_selectors(selectors: int, machines: int, settings: Settings) -> None:
    settings.enforce("max_pairs", selectors * machines, "(selector, machine) pairs")


def _check_capacity(capacity: Mapping[str, float], owner: str, settings: Settings) -> None:
    settings.enforce("max_resources", len(capacity), f"resources in the capacity of {owner}")
    for name, amount in capacity.items():
        check_id(name, f"{owner}: a name in capacity", settings)
        if not (0 <= amount <= LARGEST or amount == float("inf")):
            rule = f"from 0 to {LARGEST:g}, or infinite"
            raise Invalid(f"{owner}: capacity[{quoted(name)}] must be {rule}, not {amount}")


def _check_machines(machines: Sequence[Machine], settings: Settings) -> None:
    for machine in machines:
        if machine.labels:
            check_labels(machine.labels, f"machine {quoted(machine.id)}", "labels", settings)
        if machine.capacity:
            _check_capacity(machine.capacity, f"machine {quoted(machine.id)}", settings)
        if not 0 <= machine.price <= LARGEST:
            raise Invalid(
                f"machine {quoted(machine.id)}: price must be from 0 to {LARGEST:g},"
                f" not {machine.price}"
            )
        if machine.HasField("speed") and not SLOWEST <= machine.speed <= FASTEST:
            sane = 0 < machine.speed < float("inf")
            rule = f"from {SLOWEST:g} to {FASTEST:g}" if sane else "finite and positive"
            raise Invalid(
                f"machine {quoted(machine.id)}: speed must be {rule}, not {machine.speed}"
            )


def _check_places(places: Mapping[str, str], field: str, settings: Settings) -> None:
    if "" not in places and _are_short(places, settings) and _are_short(places.values(), settings):
        return
    for job, machine in places.items():
        check_id(job, f"a job id in {field}", settings)
        if machine:
            check_id(machine, f"a machine id in {field}", settings)


def check_instance(
    instance: Instance, jobs: JobList, assignment: Mapping[str, str], settings: Settings
) -> None:
    check_lengths(instance, settings)
    check_length("assignment", len(assignment), settings)
    check_ids([machine.id for machine in instance.machines], "machines", settings)
    _check_machines(instance.machines, settings)
    check_ids(jobs.ids(), "jobs", settings)
    _check_jobs(jobs.messages, settings)
    _check_places(assignment, "assignment", settings)


def check_delta(delta: Delta, jobs: JobList, settings: Settings) -> None:
    """`jobs` are its upserts."""
    if delta.request_id:
        check_id(delta.request_id, "request_id", settings)
    check_lengths(delta, settings)
    if ids := jobs.ids():
        check_ids(ids, "upsert_jobs", settings)
        _check_jobs(jobs.messages, settings)
    if delta.remove_jobs:
        check_ids(delta.remove_jobs, "remove_jobs", settings, ids)
    if (machines := delta.upsert_machines) or delta.remove_machines:
        machine_ids = [machine.id for machine in machines]
        check_ids(machine_ids, "upsert_machines", settings)
        check_ids(delta.remove_machines, "remove_machines", settings, machine_ids)
        _check_machines(machines, settings)
    if delta.placements:
        _check_places(delta.placements, "placements", settings)
    if delta.failed_moves:
        _check_places(delta.failed_moves, "failed_moves", settings)
