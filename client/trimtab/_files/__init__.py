"""Reading the files that people have. The content decides the format, and not the file's name."""

import re

from .._errors import InvalidArgument
from .._messages import machines_of
from ..v1.model_pb2 import Machine
from ..v1.schedule_pb2 import Delta
from . import from_json, from_table
from .content import Content
from .source import Hints, Source


def _is_json(source: Source) -> bool:
    # A table's first cell may start with a bracket too, as in "[draft] jobs".
    return source.name.lower().endswith(".json") or bool(
        re.match(r'\s*(\{\s*["}\n]|\[\s*["\[\]{\n])', source.text)
    )


def read_jobs(path: str, hints: Hints) -> Content:
    source = Source(path, hints)
    return (from_json.jobs_from_json if _is_json(source) else from_table.jobs_from_table)(source)


def read_assignment(path: str, hints: Hints) -> dict[str, str]:
    source = Source(path, hints)
    reader = (
        from_json.assignment_from_json if _is_json(source) else from_table.assignment_from_table
    )
    return reader(source)


def read_delta(path: str, hints: Hints) -> Delta:
    return from_json.delta_from_json(Source(path, hints))


def choose_machines(content: Content, given: str | None, hints: Hints) -> list[Machine]:
    """The machines for a file's jobs, by `--machines`: a count, a file, or nothing."""
    if given is not None and not re.fullmatch(r"[+-]?\d{1,12}", given):
        source = Source(given, hints)
        reader = (
            from_json.machines_from_json if _is_json(source) else from_table.machines_from_table
        )
        return reader(source)
    listed = list(content.instance.machines)
    named = set(content.assignment.values())
    for job in content.instance.jobs:
        named.update(job.eligible_machines, job.times)
    machines = listed or [Machine(id=name) for name in sorted(named)]
    if given is None:
        return machines
    if (count := int(given)) < 1:
        raise InvalidArgument(f"--machines must be 1 or more, not {count}")
    numbered, ids = machines_of(count), {machine.id for machine in machines}
    if not listed and all(re.fullmatch(r"m[1-9]\d*", name) for name in ids):
        return numbered
    unsized = any(not job.HasField("size") for job in content.instance.jobs)
    if count < len(machines) or (count > len(machines) and unsized):
        shown = ", ".join(repr(machine.id) for machine in machines[:5])
        raise InvalidArgument(
            f"--machines is {count}, but the file names {len(machines)} ({shown}):"
            " leave it out, or give a file of the machines to use"
        )
    return machines + [m for m in numbered if m.id not in ids][: count - len(machines)]
