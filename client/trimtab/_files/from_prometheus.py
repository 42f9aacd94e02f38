"""Samples from the JSON of a Prometheus query, instant or over a range."""

import math
import re
from datetime import UTC, datetime
from typing import Any

from .document import Document
from .source import Source
from .trace import Trace


def is_prometheus(source: Source) -> bool:
    is_marked = re.search(r'"(resultType|errorType)"\s*:|"metric"\s*:\s*\{', source.text)
    return bool(is_marked) and source.text.lstrip().startswith(("{", "["))


def _series_in(source: Source) -> list[dict[str, Any]]:
    """From the API's answer, its `data`, or the bare list that promtool prints."""
    found = Document(source).root
    if isinstance(found, dict):
        if found.get("status") == "error":
            raise source.error(None, f"the query failed: {found.get('error')}")
        for warning in found["warnings"] if isinstance(found.get("warnings"), list) else ():
            source.warn(None, f"Prometheus warns: {warning}")
        found = found.get("data", found)
    if isinstance(found, dict):
        found = found.get("result")
    if not isinstance(found, list) or not all(
        isinstance(each, dict) and isinstance(each.get("metric"), dict) for each in found
    ):
        raise source.error(None, "expected a series for each job: a vector or a matrix")
    if not found:
        raise source.error(None, "the query found no series")
    return found


def _label_of_ids(source: Source, series: list[dict[str, Any]]) -> str:
    """With no flag, the labels must leave no choice."""
    labels = sorted({label for each in series for label in each["metric"]} - {"__name__"})
    listed = ", ".join(map(repr, labels[:20])) or "no labels"
    if label := source.hints.take("label"):
        if not any(label in each["metric"] for each in series):
            raise source.error(None, f"no series has the label {label!r}; they have {listed}")
        return str(label)
    if len(labels) != 1:
        raise source.error(None, f"give --label for the job's id: the series have {listed}")
    return labels[0]


def _sample(source: Source, job: str, point: Any) -> tuple[float, float]:
    try:
        time, value = map(float, point if isinstance(point, list) else ())
        datetime.fromtimestamp(time, UTC)
    except (TypeError, ValueError, OverflowError, OSError):
        raise source.error(
            None, f"job {job!r} has {point!r:.60} where a time and a value should be"
        ) from None
    if value < 0 or math.isinf(value):
        raise source.error(
            None, f"a sample of {job!r} must be finite and not negative, not {value}"
        )
    return time, value


def trace_from_prometheus(source: Source, figure: str) -> Trace:
    series = _series_in(source)
    label, seen, by_time = _label_of_ids(source, series), set(), dict[float, dict[str, float]]()
    named = [each for each in series if each["metric"].get(label)]
    if unnamed := len(series) - len(named):
        source.warn(None, f"skipped {unnamed:,} series with no label {label!r}")
    for each in named:
        if (job := str(each["metric"][label])) in seen:
            raise source.error(
                None, f"two series have {label}={job!r}: add them up, as in sum by ({label}) (...)"
            )
        seen.add(job)
        points = each.get("values", [each.get("value")])
        for point in points if isinstance(points, list) else [points]:
            time, value = _sample(source, job, point)
            if not math.isnan(value):
                by_time.setdefault(time, {})[job] = value
    trace = Trace(how=f"ids from the label {label!r}")
    for time in sorted(by_time):
        written = datetime.fromtimestamp(time, UTC).isoformat(" ").replace("+00:00", " UTC")
        trace.frames[written] = {figure: by_time[time]}
    return trace
