"""The samples that a command's files and flags name."""

from collections.abc import Collection

from .. import _files
from .._cli_shared.options import Flags
from .._errors import InvalidArgument
from .._files.machines import SIZE
from .._files.source import Hints
from .._files.trace import Frame, Trace, in_order, jobs_in
from .._reports import SIZES
from ..v1.model_pb2 import Instance


def files_of_demands(flags: Flags) -> dict[str, str]:
    found: dict[str, str] = {}
    for pair in flags["demand"]:
        name, _, file = pair.partition("=")
        if not (name and file) or name in found:
            raise InvalidArgument(f"--demand takes RESOURCE=FILE, once for each, not {pair!r}")
        found[name] = file
    return found


def _resources_of(known: Instance) -> set[str]:
    demanded = {name for job in known.jobs for name in job.demand}
    return demanded.union(*(machine.capacity for machine in known.machines))


def _joined(traces: Collection[Trace]) -> Trace:
    """Files of one time each are of the same time, though their queries were moments apart."""
    whole, are_instant = Trace(), all(len(trace.frames) == 1 for trace in traces)
    for trace in traces:
        for name in set(whole.figures).intersection(trace.figures):
            raise InvalidArgument(f"two files have samples of {name or 'size'!r}")
        for time, frame in trace.frames.items():
            whole.frames.setdefault("" if are_instant else time, {}).update(frame)
        whole.assignment |= trace.assignment
        whole.resources |= trace.resources
    if len(traces) > 1 and len(whole.frames) == sum(len(trace.frames) for trace in traces):
        raise InvalidArgument("the files have no time in common: query one range, with one step")
    whole.frames = {time: whole.frames[time] for time in in_order(whole.frames)}
    whole.how = "; ".join(trace.how for trace in traces)
    return whole


def read_trace(file: str | None, flags: Flags, hints: Hints, known: Instance) -> Trace:
    """A column may go by the name of a resource that `known` has."""
    resources = _resources_of(known) - {SIZE}
    traces = [_files.read_samples(file, hints, SIZES, resources)] if file else []
    traces += [
        _files.read_samples(path, hints, name) for name, path in files_of_demands(flags).items()
    ]
    if not traces:
        raise InvalidArgument("give a file of samples, or --demand RESOURCE=FILE")
    return _joined(traces)


def check_some_are_known(frame: Frame, known: Instance, how: str) -> None:
    if {job.id for job in known.jobs}.isdisjoint(jobs_in(frame)):
        example = f", such as {known.jobs[0].id!r}" if known.jobs else ""
        raise InvalidArgument(
            f"no sample is of a known job{example}:"
            f" the first is of {next(jobs_in(frame))!r} ({how})"
        )


def check_resources_are_known(frame: Frame, known: Instance) -> None:
    """A slip in a name would leave every job with a demand that no machine can meet."""
    resources = _resources_of(known)
    for name in sorted(frame.keys() - resources - {SIZES}):
        listed = ", ".join(map(repr, sorted(resources))) or "none"
        raise InvalidArgument(f"no job or machine has {name!r}: the resources are {listed}")


def demand_sampled_sizes(trace: Trace, known: Instance) -> None:
    """Where machines limit the sum of the sizes, jobs demand theirs, perhaps in another unit."""
    worths = (job.demand[SIZE] / job.size for job in known.jobs if job.size and SIZE in job.demand)
    if SIZE in trace.figures or not (worth := next(worths, None)):
        return
    for frame in trace.frames.values():
        if SIZES in frame:
            frame[SIZE] = {job: worth * size for job, size in frame[SIZES].items()}
