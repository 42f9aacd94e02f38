"""Reading the files that people have. The content decides the format, and not the file's name."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from .._errors import InvalidArgument
from .._messages import machines_of
from .._reports import SIZES
from ..v1.model_pb2 import Job, Machine
from ..v1.schedule_pb2 import Delta
from . import from_json, from_table, records
from .content import Content
from .document import Document
from .from_junit import jobs_from_junit
from .from_prometheus import is_prometheus, trace_from_prometheus
from .groups import tell_places_apart, warn_of_like_groups
from .limits import count_in_thousands, settle_limits
from .machine_names import match_machine_names, warn_of_missing_machines
from .machines import Wanted, machines_of_table, resources_in, table_of_machines
from .sample_tables import is_over_time, table_of_samples, trace_from_table
from .source import Hints, NoJobs, Source
from .table import Table
from .test_names import group_of, outermost
from .trace import Trace


def _is_json(source: Source) -> bool:
    # A table's first cell may start with a bracket too, as in "[draft] jobs".
    return source.cells is None and (
        source.name.lower().endswith(".json")
        or bool(re.match(r'\s*(\{\s*["}\n]|\[\s*["\[\]{\n])', source.text))
    )


def _is_xml(source: Source) -> bool:
    return bool(re.match(r"\s*<([?!]|[\w:-]+(\s+[\w:-]+=|>\s*<|\s*/>|\s*\n))", source.text))


def _paths(given: Sequence[str]) -> Iterable[str]:
    """A folder stands for the XML files in it."""
    for path in given:
        if path == "-" or not Path(path).is_dir():
            yield path
        else:
            yield from map(str, sorted(Path(path).rglob("*.xml")))


def _sources(paths: Sequence[str], hints: Hints) -> list[Source]:
    """Among several files, an empty one is passed over."""
    names, found = dict.fromkeys(_paths(paths)), []
    for name in names:
        try:
            found.append(Source(name, hints))
        except NoJobs as error:
            if len(names) == 1:
                raise
            hints.warn(f"{error}, so it is skipped")
    if not found:
        raise NoJobs(f"{paths[0]} has no JUnit XML in it")
    return found


def read_jobs(paths: str | Sequence[str], hints: Hints) -> Content:
    """Only JUnit reports may be several."""
    first, *others = sources = _sources([paths] if isinstance(paths, str) else paths, hints)
    if all(map(_is_xml, sources)):
        content = jobs_from_junit(sources)
    elif others:
        odd = next(source for source in sources if not _is_xml(source))
        raise odd.error(None, "this is not JUnit XML, and only such files are read together")
    else:
        reader = from_json.jobs_from_json if _is_json(first) else from_table.jobs_from_text
        if re.fullmatch(r"\s*(\{\s*\}|\[\s*\])\s*", first.text):
            raise NoJobs(f"{first.name}: the file has no jobs")
        content = reader(first)
        warn_of_like_groups(content.instance.jobs, first)
        if hints.group_by:
            _group(content, first)
    content.how = f"{first.name}{f' and {len(others):,} more' * bool(others)}: {content.how}"
    return content


def _group(content: Content, source: Source) -> None:
    by, jobs, sizes = source.hints.take("group_by"), content.instance.jobs, defaultdict(list)
    if not any("::" in job.id for job in jobs):
        raise source.error(None, f"--group-by {by} cannot apply: no id is like file::Class::test")
    if content.assignment or any(job != Job(id=job.id, size=job.size) for job in jobs):
        raise source.error(None, f"--group-by {by} cannot apply to jobs with more than a size")
    outer = outermost({group_of(job.id, by) for job in jobs}, by)
    for job in jobs:
        sizes[outer[group_of(job.id, by)]].append(job.size)
    content.how += f"; {len(jobs):,} tests kept together by {by}"
    del jobs[:]
    jobs.extend(Job(id=name, size=math.fsum(own)) for name, own in sizes.items())


def read_assignment(path: str, hints: Hints) -> dict[str, str]:
    source = Source(path, hints)
    reader = (
        from_json.assignment_from_json if _is_json(source) else from_table.assignment_from_table
    )
    return reader(source)


def read_delta(path: str, hints: Hints) -> Delta:
    return from_json.delta_from_json(Source(path, hints))


def _sample_table(source: Source) -> Table | None:
    if not _is_json(source):
        return table_of_samples(source)
    found = records.unwrapped(Document(source).root)
    is_table = isinstance(found, dict) or records.field_names(found)
    return records.table_of(source, found) if found and is_table else None


def has_samples_over_time(path: str, hints: Hints) -> bool:
    """Rather than jobs. What can be read only once is taken to have jobs."""
    if path == "-" or not Path(path).is_file():
        return False
    try:
        source = Source(path, replace(hints, warn=lambda _: None))
        if is_prometheus(source):
            return True
        table = None if _is_xml(source) else _sample_table(source)
        return table is not None and is_over_time(table)
    except InvalidArgument:
        return False


def read_samples(
    path: str, hints: Hints, figure: str = SIZES, resources: Collection[str] = ()
) -> Trace:
    """`figure` is what its plain samples are of, and `resources` those that a column may be of."""
    source = Source(path, hints)
    if is_prometheus(source):
        trace = trace_from_prometheus(source, figure)
    elif table := _sample_table(source):
        trace = trace_from_table(table, figure, resources)
    else:
        raise source.unknown("found no header: expected columns such as id,size, or time,id,size")
    if not trace.frames:
        raise source.error(None, "the file has no samples")
    trace.how = f"{source.name}: {trace.how}"
    return trace


def machines_in(source: Source, wanted: Wanted) -> list[Machine]:
    if _is_json(source):
        return from_json.machines_from_json(source, wanted)
    return machines_of_table(table_of_machines(source, wanted), wanted)


def _source_of_machines(path: str, hints: Hints) -> Source:
    return Source(path, hints, "machines_sheet" if hints.machines_sheet else "sheet")


def resources_offered(path: str | None, hints: Hints) -> tuple[str, ...]:
    """From a first look at a file of machines. Its faults are reported when it is read."""
    if path is None or not Path(path).is_file():
        return ()
    try:
        source = _source_of_machines(path, replace(hints, warn=lambda _: None))
        if not _is_json(source):
            return tuple(resources_in(table_of_machines(source, Wanted())))
        listed = from_json.listed_machines(Document(source))
        if "capacity" not in (records.field_names(listed) or ["capacity"]):
            return tuple(resources_in(records.table_of(source, listed)))
        return tuple({name for each in machines_in(source, Wanted()) for name in each.capacity})
    except InvalidArgument:
        return ()


def _wanted_by(jobs: Sequence[Job]) -> Wanted:
    spread_by = {spread.label for job in jobs for spread in job.spread} - {""}
    selected = {label for job in jobs for label in job.selector} - {""}
    selected.update(match.label for job in jobs for match in job.match)
    demanded = {resource for job in jobs for resource in job.demand}
    return Wanted(demanded, spread_by | selected, spread_by=spread_by)


def choose_machines(content: Content, given: str | None, hints: Hints) -> list[Machine]:
    """The machines for a file's jobs, by `--machines`: a count, a file, or nothing."""
    if given is not None and not re.fullmatch(r"[+-]?\d{1,12}", given):
        source = _source_of_machines(given, hints)
        found = machines_in(source, _wanted_by(content.instance.jobs))
        settle_limits(content, found, source)
        match_machine_names(content, found, source)
        tell_places_apart(content.instance.jobs, found, source)
        warn_of_missing_machines(content, found, hints.warn)
        return found
    count_in_thousands(content, (), None)
    listed = list(content.instance.machines)
    if listed:
        warn_of_missing_machines(content, listed, hints.warn)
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
