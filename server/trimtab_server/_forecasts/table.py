"""All that a schedule has learnt from reports, in columns, and its form as one stored value.

That is a line of JSON with the jobs' ids and the figures' names, and then for each figure: its
counts and trials, as bytes; and its doubt, its errors, its other rows and the midway of each trial,
as little-endian doubles.
"""

import io
import json
import math
from collections.abc import Mapping, Sequence, Set
from functools import cached_property
from itertools import chain
from typing import Self

import numpy as np

from trimtab.v1.model_pb2 import Job
from trimtab_solvers._host import Array

from .._errors import OverLimit
from .._requests.report import SIZE
from .._requests.slots import with_pauses
from .._settings import MIB
from .method import COUNT, ERRORS, FIGURE, MIDWAY, ROWS, TRIAL, Series, blank

_DOUBLES = np.dtype("<f8")
_BYTE_ROWS = [COUNT, TRIAL]
_DOUBLE_ROWS = [row for row in range(ROWS) if row not in (*_BYTE_ROWS, MIDWAY)]
# What Python spends on each id.
_ID_BYTES = 170
# Half of the largest value that Redis takes.
_MOST_STORED_BYTES = 256 * MIB

# For a job that was changed after the last report, the figures that its own record has instead.
Restarts = Mapping[str, Sequence[str]]


def _written(series: Series) -> list[bytes]:
    state = series.state
    midways = state[MIDWAY, state[TRIAL] != 0]
    doubles = [
        np.array([series.doubt]),
        series.errors.ravel(),
        *(state[row] for row in _DOUBLE_ROWS),
        midways,
    ]
    return [
        state[_BYTE_ROWS].astype(np.int8).tobytes(),
        *(each.astype(_DOUBLES, copy=False).tobytes() for each in doubles),
    ]


def _read(stored: io.BytesIO, jobs: int) -> Series:
    def doubles(count: int) -> Array:
        return np.frombuffer(stored.read(count * _DOUBLES.itemsize), _DOUBLES).astype(float)

    state = blank(jobs)
    for row in _BYTE_ROWS:
        state[row] = np.frombuffer(stored.read(jobs), np.int8)
    doubt, errors = float(doubles(1)[0]), doubles(math.prod(ERRORS)).reshape(ERRORS)
    for row in _DOUBLE_ROWS:
        state[row] = doubles(jobs)
    on_trial = np.flatnonzero(state[TRIAL])
    state[MIDWAY, on_trial] = doubles(len(on_trial))
    return Series(state, errors, doubt)


class Forecasts:
    """It never changes, so a revision is undone by going back to the one before."""

    def __init__(self, ids: list[str], series: Mapping[str, Series]) -> None:
        self.ids, self.series = ids, series
        # The jobs' slots, if the report that made this table had just these jobs.
        self.slots: Array | None = None

    @cached_property
    def column_of(self) -> dict[str, int]:
        return dict(zip(with_pauses(self.ids), range(len(self.ids)), strict=True))

    @property
    def nbytes(self) -> int:
        return _ID_BYTES * len(self.ids) + sum(each.state.nbytes for each in self.series.values())

    @classmethod
    def parse(cls, stored: bytes) -> Self:
        if not stored:
            return cls([], {})
        end = stored.index(b"\n")
        ids, names = json.loads(stored[:end])
        rest = io.BytesIO(stored)
        rest.seek(end + 1)
        return cls(ids, {name: _read(rest, len(ids)) for name in names})

    def serialized(self) -> bytes:
        head = json.dumps([self.ids, list(self.series)], separators=(",", ":")).encode()
        return b"".join([head, b"\n", *chain.from_iterable(map(_written, self.series.values()))])

    def check_room_for(self, figures: Set[str]) -> None:
        count = len(self.series.keys() | figures)
        stored = sum(map(len, self.ids)) + _DOUBLES.itemsize * ROWS * count * len(self.ids)
        if stored > _MOST_STORED_BYTES:
            raise OverLimit(
                f"the forecasts of {count} figures for {len(self.ids):,} jobs would pass"
                f" {_MOST_STORED_BYTES // MIB} MiB: report fewer, or split the schedule"
            )

    def with_series(self, series: Mapping[str, Series]) -> "Forecasts":
        changed = Forecasts(self.ids, series)
        changed.column_of = self.column_of
        return changed

    def figures_of(self, job: str, restarts: Restarts) -> dict[str, float]:
        """Those that stand in place of what the job's record has."""
        if (column := self.column_of.get(job)) is None:
            return {}
        own = ((name, float(each.state[FIGURE, column])) for name, each in self.series.items())
        restarted = restarts.get(job, ())
        return {name: figure for name, figure in own if figure >= 0 and name not in restarted}

    def bring_up_to_date(self, job: Job, restarts: Restarts) -> bool:
        """Returns whether it has any reported figure."""
        figures = self.figures_of(job.id, restarts)
        for name, figure in figures.items():
            if name == SIZE:
                job.size = figure
            else:
                job.demand[name] = figure
        return bool(figures)

    def without(self, restarts: Restarts) -> "Forecasts":
        """It forgets these figures, and then the jobs and the figures of which nothing is left."""
        if not restarts:
            return self
        states = {name: each.state.copy() for name, each in self.series.items()}
        for name, state in states.items():
            columns = [self.column_of[job] for job, names in restarts.items() if name in names]
            state[:, columns] = blank(len(columns))
        has_figure = {name: ~np.isnan(state[FIGURE]) for name, state in states.items()}
        kept = np.flatnonzero(np.any(list(has_figure.values()), axis=0))
        series = {
            name: self.series[name]._replace(state=state[:, kept])
            for name, state in states.items()
            if has_figure[name].any()
        }
        return Forecasts([self.ids[k] for k in with_pauses(kept.tolist())], series)

    def having(self, jobs: list[str]) -> tuple["Forecasts", Array]:
        """With a column for each of these jobs; and those columns."""
        if jobs == self.ids:
            return self, np.arange(len(jobs))
        grown = self
        if new := [job for job in with_pauses(jobs) if job not in self.column_of]:
            more = blank(len(new))
            series = {
                name: each._replace(state=np.hstack((each.state, more)))
                for name, each in self.series.items()
            }
            grown = Forecasts(self.ids + new, series)
        return grown, np.fromiter(
            map(grown.column_of.__getitem__, with_pauses(jobs)), int, len(jobs)
        )
