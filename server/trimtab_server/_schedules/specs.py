"""A schedule's jobs and machines as they are stored, so that an edit need not read the store."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from trimtab.v1.model_pb2 import Job, Machine
from trimtab.v1.schedule_pb2 import Delta

from .._errors import Invalid, quoted
from .._store.records import Fields, Writes

# What Python spends on each entry, beside its bytes.
_ENTRY_BYTES = 140

_Changes = Iterable[tuple[str, bytes | None]]


def _bytes_of(specs: Iterable[bytes | None]) -> int:
    sizes = list(map(len, filter(None, specs)))
    return _ENTRY_BYTES * len(sizes) + sum(sizes)


def _upsert_edited(
    upserts: Any,
    edits: Sequence[Any],
    specs: dict[str, bytes],
    kind: str,
    refresh: Callable[[Any], None] | None = None,
) -> None:
    for edit in edits:
        if (spec := specs.get(edit.id)) is None:
            raise Invalid(f"edit_{kind}s: there is no {kind} {quoted(edit.id)}")
        item = upserts.add()
        item.MergeFromString(spec)
        if refresh:
            refresh(item)
        for field, value in edit.ListFields()[1:]:  # The first is the id.
            if field.is_repeated:
                getattr(item, field.name).update(value)
            else:
                setattr(item, field.name, value)


class Specs:
    """Each id's serialized job or machine. Changes can be undone until `commit`."""

    def __init__(self, content: Writes) -> None:
        self.jobs: dict[str, bytes] = {}
        self.machines: dict[str, bytes] = {}
        self.nbytes = 0
        self._journal: list[tuple[dict[str, bytes], _Changes]] = []
        self.write(content)
        self.commit()

    def without_edits(self, delta: Delta, refresh: Callable[[Job], None] | None) -> Delta:
        """With each edit as an upsert of the whole item. The same object if it has none.

        `refresh` gives a stored job the figures that have been reported since.
        """
        if not (delta.edit_jobs or delta.edit_machines):
            return delta
        whole = Delta()
        whole.CopyFrom(delta)
        if delta.edit_jobs:
            whole.ClearField("edit_jobs")
            _upsert_edited(whole.upsert_jobs, delta.edit_jobs, self.jobs, "job", refresh)
        if delta.edit_machines:
            whole.ClearField("edit_machines")
            _upsert_edited(whole.upsert_machines, delta.edit_machines, self.machines, "machine")
        return whole

    def reopened_by(self, upserts: Sequence[Machine]) -> Iterator[str]:
        """A warning for each drain or cordon that these upserts end, perhaps by oversight."""
        for machine in sorted(upserts, key=lambda machine: machine.id):
            old = Machine.FromString(self.machines.get(machine.id, b""))
            if old.draining and not machine.draining:
                ended, field = "drain", "draining"
            elif old.cordoned and not (machine.cordoned or machine.draining):
                ended, field = "cordon", "cordoned"
            else:
                continue
            yield (
                f"upsert_machines: this ends the {ended} of {quoted(machine.id)}, since an upsert"
                f" replaces the whole machine; set {field} to keep it"
            )

    def _swap(self, specs: dict[str, bytes], changes: Fields) -> _Changes:
        """Make these changes, and return those that would undo them."""
        before = list(map(specs.get, changes))
        specs.update(changes)  # type: ignore[arg-type]
        for name in [name for name, spec in changes.items() if spec is None]:
            del specs[name]
        self.nbytes += _bytes_of(changes.values()) - _bytes_of(before)
        return zip(list(changes), before, strict=True)

    def write(self, writes: Writes) -> None:
        if writes.jobs:
            self._journal.append((self.jobs, self._swap(self.jobs, writes.jobs)))
        if writes.machines:
            self._journal.append((self.machines, self._swap(self.machines, writes.machines)))

    def mark(self) -> int:
        return len(self._journal)

    def undo(self, mark: int) -> None:
        while len(self._journal) > mark:
            specs, undoing = self._journal.pop()
            self._swap(specs, dict(undoing))

    def commit(self) -> None:
        self._journal.clear()
