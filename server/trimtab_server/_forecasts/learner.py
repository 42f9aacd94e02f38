"""What each delta does to a schedule's forecasts.

A report touches no job's record, and any other delta leaves the table as it is. So an upsert, an
edit or a removal of a job that is in the table is noted in the ledger, until the next report.
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from trimtab.v1.model_pb2 import Job
from trimtab.v1.schedule_pb2 import Delta
from trimtab_solvers._host import Array

from .._errors import quoted
from .._requests.report import SIZE, Columns
from .._store.ledger import Ledger
from .method import COUNT, FIGURE, NEWER, Series, blank, forecasts, new_series, observed
from .table import Forecasts

_NAMED_IN_A_SENTENCE = 3


def _is_learning(series: Series) -> bool:
    return bool(series.state[COUNT].any() or (series.state[NEWER] >= 0).any())


def _note_on(table: Forecasts) -> str:
    names = sorted(name for name, series in table.series.items() if _is_learning(series))
    resources = [quoted(name) for name in names if name != SIZE]
    if len(resources) > _NAMED_IN_A_SENTENCE:
        resources = [f"{len(resources)} resources"]
    figures = ["sizes"] if SIZE in names else []
    if resources:
        figures.append(f"demands for {', '.join(resources)}")
    return f"All this is of the forecasts of {' and '.join(figures)}." if figures else ""


class Learner:
    def __init__(self, table: Forecasts, ledger: Ledger) -> None:
        self.table, self._restarts = table, ledger.restarts
        self._note = Forecasts([], {}), ""

    def note(self) -> str:
        """A sentence for the explanation, if any figure is a forecast."""
        if self._note[0] is not self.table:
            self._note = self.table, _note_on(self.table)
        return self._note[1]

    def bring_up_to_date(self, job: Job) -> None:
        self.table.bring_up_to_date(job, self._restarts.rows)

    def figures(self) -> Columns:
        """All that stand in place of what the jobs' records have."""
        table = self.table.without(self._restarts)
        return Columns(table.ids, {name: each.state[FIGURE] for name, each in table.series.items()})

    def known_slots(self, ids: list[str]) -> Array | None:
        """Most reports have the jobs of the last, and finding those takes a third of the time."""
        return self.table.slots if not self._restarts and ids == self.table.ids else None

    def _restart(self, job: str, figures: Iterable[str]) -> None:
        if job in self.table.column_of:
            names = {*self._restarts.get(job, ()), *figures}.intersection(self.table.series)
            self._restarts.put(job, sorted(names) or None)

    def note_changes(self, sent: Delta) -> None:
        if not self.table.ids:
            return
        for job in (*(job.id for job in sent.upsert_jobs), *sent.remove_jobs):
            self._restart(job, self.table.series)
        for edit in sent.edit_jobs:
            self._restart(edit.id, [*edit.demand, SIZE] if edit.HasField("size") else edit.demand)

    def _learn(
        self, report: Columns, figures: Callable[[str, Series, Array, Array], Array]
    ) -> Columns:
        """`figures` gets a name, its series, and the columns and the positions of its samples."""
        has_sample = {name: ~np.isnan(values) for name, values in report.values.items()}
        in_use = np.zeros(len(report.ids), bool)
        for own in has_sample.values():
            in_use |= own
        ids = report.ids if in_use.all() else [report.ids[k] for k in np.flatnonzero(in_use)]
        table, columns = self.table.without(self._restarts), np.zeros(len(in_use), int)
        table, columns[in_use] = table.having(ids)
        table.check_room_for({name for name, own in has_sample.items() if own.any()})
        every, found = dict(table.series), {}
        for name, values in report.values.items():
            found[name], positions = values.copy(), np.flatnonzero(has_sample[name])
            if not len(positions):
                continue
            series, own = every.get(name) or new_series(len(table.ids)), columns[positions]
            if name in report.exact:
                series = series._replace(state=series.state.copy())
                series.state[:, own] = blank(len(own))
            else:
                series = observed(series, own, values[positions])
                found[name][positions] = figures(name, series, own, positions)
            series.state[FIGURE, own], every[name] = found[name][positions], series
        self.table = table.with_series(every)
        if report.ids == table.ids:
            self.table.slots = report.slots
        for job in list(self._restarts):
            self._restarts.put(job, None)
        return Columns(report.ids, found, slots=report.slots)

    def learn(self, report: Columns, machines: int) -> Columns:
        """Returns the figures to plan with. Each job that has a sample must exist."""
        return self._learn(report, lambda _, series, own, __: forecasts(series, own, machines))

    def follow(self, report: Columns, figures: Mapping[str, Array]) -> None:
        """A report from which another replica made these figures."""
        used = {
            name: np.where(np.isnan(figures[name]), np.nan, own)
            for name, own in report.values.items()
        }
        self._learn(
            report._replace(values=used), lambda name, _, __, positions: figures[name][positions]
        )
