"""The changes that a schedule takes, written once for batches and for both kinds of handle."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, Unpack

from ._errors import InvalidArgument
from ._messages import Jobs, Machines, OptionFields, build, jobs_of, machines_of, options_of
from ._reports import SIZES, Exact, Loads, columns_in, exact_among, figures_of, report_of
from .v1.model_pb2 import Move, Options
from .v1.schedule_pb2 import Delta, JobEdit, MachineEdit, Update

R = TypeVar("R")
# Ids may be given one by one, or as lists.
Ids = str | Iterable[str]
Moves = Move | Iterable[Move]


def _flat(given: Iterable[Any]) -> list[Any]:
    items: list[Any] = []
    for each in given:
        items += [each] if isinstance(each, str) or not isinstance(each, Iterable) else each
    return items


def _targets(given: Iterable[Moves]) -> dict[str, str]:
    """By job."""
    moves = _flat(given)
    for odd in (each for each in moves if not isinstance(each, Move)):
        raise InvalidArgument(
            f"give a Move, as an update or `get().under_way` has it, not {odd!r:.60}"
        )
    return {move.job_id: move.to_machine for move in moves}


class Changes(ABC, Generic[R]):
    @abstractmethod
    def _change(self, delta: Delta) -> R: ...

    def add(self, jobs: Jobs) -> R:
        """Add jobs, replacing any of the same id."""
        return self._change(Delta(upsert_jobs=jobs_of(jobs)))

    def remove(self, *jobs: Ids) -> R:
        return self._change(build(Delta, remove_jobs=_flat(jobs)))

    def resize(self, sizes: Mapping[str, float]) -> R:
        """Change jobs' sizes, and nothing else about them."""
        edits = [build(JobEdit, id=job, size=size) for job, size in sizes.items()]
        return self._change(Delta(edit_jobs=edits))

    def report(
        self,
        sizes: Loads | None = None,
        demands: Mapping[str, Loads] | None = None,
        *,
        ids: Iterable[str] | None = None,
        exact: Exact = False,
    ) -> R:
        """Send measured loads, from which the schedule forecasts its jobs' sizes and demands.

        Each figure is a dict by job id, or a list or an array in the order of `ids`. `exact` names
        those to take as they are, such as ["disk"] or ["size"]; True stands for all.
        """
        figures = figures_of(sizes, demands)
        return self._change(Delta(report=report_of(figures, exact_among(figures, exact), ids)))

    def pin(self, *jobs: Ids, pinned: bool = True) -> R:
        edits = [build(JobEdit, id=job, pinned=pinned) for job in _flat(jobs)]
        return self._change(Delta(edit_jobs=edits))

    def prioritize(self, priorities: Mapping[str, int]) -> R:
        """Change jobs' priorities, and nothing else about them."""
        edits = [build(JobEdit, id=job, priority=own) for job, own in priorities.items()]
        return self._change(Delta(edit_jobs=edits))

    def add_machines(self, machines: Machines) -> R:
        """Add machines, replacing any of the same id."""
        if isinstance(machines, int):
            raise InvalidArgument("name the machines to add; a count would replace m1, m2, ...")
        return self._change(Delta(upsert_machines=machines_of(machines)))

    def remove_machines(self, *machines: Ids) -> R:
        return self._change(build(Delta, remove_machines=_flat(machines)))

    def cordon(self, *machines: Ids, cordoned: bool = True) -> R:
        edits = [build(MachineEdit, id=machine, cordoned=cordoned) for machine in _flat(machines)]
        return self._change(Delta(edit_machines=edits))

    def drain(self, *machines: Ids, draining: bool = True) -> R:
        """Move every job off these machines, as the rules and the budget allow."""
        edits = [build(MachineEdit, id=machine, draining=draining) for machine in _flat(machines)]
        return self._change(Delta(edit_machines=edits))

    def reprice(self, prices: Mapping[str, float]) -> R:
        """Change machines' prices, and nothing else about them."""
        edits = [build(MachineEdit, id=machine, price=price) for machine, price in prices.items()]
        return self._change(Delta(edit_machines=edits))

    def place(self, placements: Mapping[str, str]) -> R:
        """Say where jobs really are, as after a move that failed."""
        return self._change(build(Delta, placements=placements))

    def confirm(self, *moves: Moves) -> R:
        """Say that these moves under way have arrived."""
        return self.place(_targets(moves))

    def fail(self, *moves: Moves) -> R:
        """Say that these moves under way did not arrive, so their jobs are where they were."""
        return self._change(Delta(failed_moves=_targets(moves)))

    def set_options(self, options: Options | None = None, **fields: Unpack[OptionFields]) -> R:
        """Replace all the schedule's options."""
        return self._change(Delta(set_options=options_of(options, fields)))


class Batch(Changes["Batch"]):
    """Changes that are applied as one delta. Of two changes to one id, the later wins."""

    def __init__(self) -> None:
        # For each id, its upsert, its edit, or None for its removal.
        self._items: dict[str, dict[str, Any]] = {"jobs": {}, "machines": {}}
        self._rest = Delta()
        # By figure, the samples by job, and whether they are exact.
        self._samples: dict[str, dict[str, float]] = {}
        self._is_exact: dict[str, bool] = {}

    def _take_samples(self, delta: Delta) -> None:
        """A server applies a report last, so a later change must take its samples out."""
        for name, samples in self._samples.items():
            edited = (
                edit.id for edit in delta.edit_jobs if name == SIZES and edit.HasField("size")
            )
            for job in (*(job.id for job in delta.upsert_jobs), *delta.remove_jobs, *edited):
                samples.pop(job, None)
        if len(set(delta.report.job_ids)) < len(delta.report.job_ids):
            raise InvalidArgument("two of these samples have the same id")
        for name, samples, is_exact in columns_in(delta.report):
            if self._is_exact.setdefault(name, is_exact) != is_exact:
                raise InvalidArgument(f"a batch cannot have {name or 'size'!r} both exact and not")
            self._samples.setdefault(name, {}).update(samples)

    def _change(self, delta: Delta) -> "Batch":
        for kind, items in self._items.items():
            upserts = {item.id: item for item in getattr(delta, f"upsert_{kind}")}
            if len(upserts) < len(getattr(delta, f"upsert_{kind}")):
                raise InvalidArgument(f"two of these {kind} have the same id")
            items |= upserts | dict.fromkeys(getattr(delta, f"remove_{kind}"))
            for edit in getattr(delta, f"edit_{kind}"):
                if (item := items.setdefault(edit.id, edit)) is None:
                    raise InvalidArgument(f"{edit.id!r} is removed earlier in this batch")
                for field, value in edit.ListFields():
                    setattr(item, field.name, value)
        self._take_samples(delta)
        self._rest.placements.update(delta.placements)
        self._rest.failed_moves.update(delta.failed_moves)
        if delta.HasField("set_options"):
            self._rest.set_options.CopyFrom(delta.set_options)
        return self

    def _delta(self) -> Delta:
        delta = copy_of(self._rest)
        for kind, items in self._items.items():
            for name, item in items.items():
                edit = isinstance(item, JobEdit | MachineEdit)
                verb = "remove" if item is None else "edit" if edit else "upsert"
                getattr(delta, f"{verb}_{kind}").append(name if item is None else item)
        if self._samples:
            exact = [name for name, is_exact in self._is_exact.items() if is_exact]
            delta.report.CopyFrom(report_of(self._samples, exact))
        return delta


Change = Batch | Delta | Mapping[str, Any] | None


def copy_of(delta: Delta) -> Delta:
    copy = Delta()
    copy.CopyFrom(delta)
    return copy


def delta_of(change: Change) -> Delta:
    """A delta that the caller may alter."""
    if isinstance(change, Batch):
        return change._delta()
    return copy_of(change) if isinstance(change, Delta) else build(Delta, **(change or {}))


@dataclass(frozen=True)
class Preview:
    """What a change would do. Nothing is stored until it is committed."""

    update: Update
    _delta: Delta
