"""Edits, which name only the fields that change, as upserts of the whole job or machine."""

from collections.abc import Sequence
from typing import Any

from trimtab.v1.schedule_pb2 import Delta

from .._errors import Invalid, quoted
from .._store.records import Keys
from .._store.store import Store
from .._workers.solver import in_thread


def has_edits(delta: Delta) -> bool:
    return bool(delta.edit_jobs or delta.edit_machines)


def _add(upserts: Any, edits: Sequence[Any], stored: Sequence[bytes | None], kind: str) -> None:
    for edit, spec in zip(edits, stored, strict=True):
        if spec is None:
            raise Invalid(f"edit_{kind}s: there is no {kind} {quoted(edit.id)}")
        item = upserts.add()
        item.MergeFromString(spec)
        for field, value in edit.ListFields():
            if field.is_repeated:
                getattr(item, field.name).update(value)
            else:
                setattr(item, field.name, value)


async def expand_edits(delta: Delta, store: Store, keys: Keys) -> Delta:
    """If another writer changes what this reads, the commit fails and it is read again."""
    whole = Delta()
    whole.CopyFrom(delta)
    for kind, key in zip(("job", "machine"), keys.hashes, strict=False):
        if edits := getattr(delta, f"edit_{kind}s"):
            whole.ClearField(f"edit_{kind}s")  # type: ignore[arg-type]
            stored = await store.fields(key, [edit.id for edit in edits])
            await in_thread(_add, getattr(whole, f"upsert_{kind}s"), edits, stored, kind)
    return whole
