"""Reports of loads, from dicts and arrays, and back."""

import math
from collections.abc import Collection, Iterable, Iterator, KeysView, Mapping, Set
from typing import Any

from ._errors import InvalidArgument
from .v1.schedule_pb2 import LoadReport, Samples

# Stands for the sizes among the names of resources, none of which is empty.
SIZES = ""
# What a caller calls the sizes.
SIZE_NAME = "size"

# By job id; or a list or an array, in the order of some ids. None and NaN are no sample.
Loads = Mapping[str, float | None] | Iterable[float | None]
# True for every figure, or the names of some.
Exact = bool | str | Collection[str]


def _listed(values: Any, what: str) -> list[Any]:
    """An array's own `tolist` is many times as quick as going through it."""
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise InvalidArgument(f"{what} must be a dict, a list or an array, not {values!r:.60}")
    if isinstance(values, Set) and not isinstance(values, KeysView):
        raise InvalidArgument(f"{what} must be in some order, and a set has none")
    if getattr(values, "ndim", 1) != 1:
        raise InvalidArgument(f"{what} must be an array of one dimension")
    return values.tolist() if hasattr(values, "tolist") else list(values)


def _is_by_id(loads: Any) -> bool:
    return hasattr(loads, "items")


def _in_order(loads: Any, ids: list[str], what: str) -> list[Any]:
    if _is_by_id(loads):
        return list(map(dict(loads.items()).get, ids))
    values = _listed(loads, what)
    if len(values) != len(ids):
        raise InvalidArgument(f"{what} has {len(values):,} values for {len(ids):,} ids")
    return values


def _fill(samples: Samples, values: list[Any], ids: list[str], what: str) -> None:
    try:
        samples.values.extend(values)
    except (TypeError, ValueError, OverflowError):
        del samples.values[:]
        for job, value in zip(ids, values, strict=True):
            try:
                samples.values.append(math.nan if value is None else value)
            except (TypeError, ValueError, OverflowError):
                raise InvalidArgument(
                    f"{what}: the sample of job {job!r} must be a number, not {value!r:.60}"
                ) from None


def exact_among(figures: Collection[str], exact: Exact) -> set[str]:
    if isinstance(exact, bool):
        return set(figures) if exact else set()
    names = {exact} if isinstance(exact, str) else set(exact)
    for name in sorted(names.difference(figure or SIZE_NAME for figure in figures)):
        raise InvalidArgument(f"{name!r} is to be exact, but it is not reported")
    return {figure for figure in figures if (figure or SIZE_NAME) in names}


def report_of(
    figures: Mapping[str, Loads], exact: Collection[str], ids: Iterable[str] | None = None
) -> LoadReport:
    by_id: list[Any] = [loads for loads in figures.values() if _is_by_id(loads)]
    if ids is None and len(by_id) < len(figures):
        raise InvalidArgument("give a dict from job id to sample, or `ids` with a list or an array")
    names = [] if ids is None else _listed(ids, "ids")
    if by_id:
        listed = set(names)
        others = dict.fromkeys(job for loads in by_id for job, _ in loads.items())
        extra = [job for job in others if job not in listed]
        if extra and ids is not None:
            raise InvalidArgument(f"job {extra[0]!r} has a sample, but is not among the ids")
        names += extra
    try:
        report = LoadReport(job_ids=names)
    except (TypeError, ValueError):
        odd = next((job for job in names if not isinstance(job, str)), names)
        raise InvalidArgument(f"a job's id must be a string, not {odd!r:.60}") from None
    for name, loads in figures.items():
        what = f"demands[{name!r}]" if name else "sizes"
        samples = report.demands[name] if name else report.sizes
        samples.SetInParent()
        samples.exact = name in exact
        _fill(samples, _in_order(loads, names, what), names, what)
    return report


def figures_of(sizes: Loads | None, demands: Mapping[str, Loads] | None) -> dict[str, Loads]:
    if demands is not None and not _is_by_id(demands):
        raise InvalidArgument("demands must be a dict from each resource to its samples")
    found = dict((demands or {}).items())
    for name in (name for name in found if not (name and isinstance(name, str))):
        raise InvalidArgument(f"demands: a resource needs a name, not {name!r:.60}")
    if sizes is not None:
        found[SIZES] = sizes
    if not found:
        raise InvalidArgument("there is nothing to report: give sizes or demands")
    return found


def columns_in(report: LoadReport) -> Iterator[tuple[str, dict[str, float], bool]]:
    """Each figure, its samples by job, and whether they are exact."""
    sizes = [(SIZES, report.sizes)] if report.HasField("sizes") else []
    for name, samples in (*sizes, *report.demands.items()):
        pairs = zip(report.job_ids, samples.values, strict=True)
        yield name, {job: value for job, value in pairs if not math.isnan(value)}, samples.exact
