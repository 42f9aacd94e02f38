"""Jobs, machines, assignments and deltas from JSON."""

import json
import math
import re
from collections.abc import Iterable
from typing import Any, TypeVar

from google.protobuf import json_format
from google.protobuf.descriptor import Descriptor
from google.protobuf.message import Message

from .._errors import InvalidArgument
from .._messages import ALGORITHMS
from ..v1.model_pb2 import Instance, Job, Machine, Options
from ..v1.schedule_pb2 import Delta
from .content import Content
from .source import Source

M = TypeVar("M", bound=Message)

_JOB_FIELDS = {"size", "times", "eligiblemachines", "migrationcost", "pinned"}
# The fields of a stored schedule that say nothing about what to solve.
_PASSED_OVER = {"id", "scheduleid", "uid", "revision", "loads", "certificate"}


def _plain(key: str) -> str:
    return re.sub(r"[\W_]", "", key.lower())


def _holds_a_boolean(value: Any) -> bool:
    """Protobuf would take true for the number 1."""
    return bool in map(type, value.values() if isinstance(value, dict) else [value])


class Document:
    def __init__(self, source: Source) -> None:
        self.source = source
        try:
            # As text, NaN and Infinity get past protobuf to the check that says what is wrong.
            self.root = json.loads(source.text, object_pairs_hook=self._object, parse_constant=str)
        except json.JSONDecodeError as error:
            cause = f"not valid JSON: {error.msg.lower()} at column {error.colno}"
            raise source.error(error.lineno, cause) from None
        except InvalidArgument:
            raise
        except (RecursionError, ValueError):
            raise source.error(
                None, "the JSON is nested too deeply, or a number is too long"
            ) from None

    def error(self, name: str, cause: str, repeat: bool = False) -> InvalidArgument:
        """An error at the first line where `name` stands as a string, or the second."""
        forms = "|".join(re.escape(json.dumps(name, ensure_ascii=a)) for a in (True, False))
        hits = [hit.start() for hit in re.finditer(forms, self.source.text)][: 1 + repeat]
        return self.source.error(self.source.line_of(hits[-1]) if hits else 1, cause)

    def _object(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise self.error(key, f"{key!r} is given twice in one object", repeat=True)
            found[key] = value
        return found

    def _spelled(self, value: Any, kind: Descriptor) -> Any:
        """With each field's name as the contract spells it, whatever its case here."""
        if kind.name == "Duration":
            return f"{value:.9f}s" if type(value) in (int, float) else value
        if not isinstance(value, dict):
            return value
        fields, spelled = {_plain(field.name): field for field in kind.fields}, {}
        for key, item in value.items():
            if (field := fields.get(_plain(key))) is None or field.name in spelled:
                known = ", ".join(field.name for field in kind.fields)
                raise self.error(key, f"{key!r} is unknown or repeated; {kind.name} has {known}")
            inner = field.message_type
            if inner and not inner.GetOptions().map_entry:
                many = isinstance(item, list)
                item = (
                    [self._spelled(i, inner) for i in item] if many else self._spelled(item, inner)
                )
            elif field.name == "algorithm" and isinstance(item, str):
                item = ALGORITHMS.get(item.lower(), item.upper())
            elif field.name == "id" and type(item) is int:
                item = str(item)
            elif field.type != field.TYPE_BOOL and _holds_a_boolean(item):
                near = name if isinstance(name := value.get("id"), str) else key
                raise self.error(near, f"{key!r} cannot be true or false: give a number or a name")
            spelled[field.name] = item
        return spelled

    def message(self, value: Any, message: M, near: str) -> M:
        kind = type(message).__name__
        if not isinstance(value, dict):
            raise self.error(near, f"expected an object for the {kind.lower()}, not {value!r:.60}")
        value = self._spelled(value, message.DESCRIPTOR)  # type: ignore[arg-type]
        try:
            return json_format.ParseDict(value, message)
        except (json_format.ParseError, TypeError, ValueError, OverflowError) as error:
            name = value.get("id") if isinstance(value.get("id"), str) else near
            subject = f"{kind.lower()} {name!r}" if name else f"the {kind.lower()}"
            raise self.error(name, f"{subject}: {error}") from None

    def _items(self, value: Any, kind: type[M], number: str) -> Iterable[M]:
        """From a list of objects or of pairs, or from an object keyed by id."""
        if not isinstance(value, dict | list):
            raise self.error(f"{kind.__name__.lower()}s", f"expected a list, not {value!r:.60}")
        for item in value.items() if isinstance(value, dict) else value:
            if isinstance(item, tuple | list) and len(item) == 2:
                name, rest = item
                if not isinstance(rest, dict):
                    rest = {number: rest}
                elif kind is Job and not _JOB_FIELDS.intersection(map(_plain, rest)):
                    rest = {"times": rest}
                item = {**rest, "id": name}
            elif isinstance(item, str) and kind is Machine:
                item = {"id": item}
            yield self.message(item, kind(), f"{kind.__name__.lower()}s")

    def _checked(self, items: Iterable[Any], kind: str) -> list[Any]:
        found: dict[str, Any] = {}
        for item in items:
            if not item.id or item.id in found:
                cause = f"{kind} {item.id!r} is given twice" if item.id else f"a {kind} has no id"
                raise self.error(item.id, cause, repeat=True)
            if kind == "machine":
                sound = not item.HasField("speed") or 0 < item.speed < math.inf
                rule = "a speed that is finite and more than 0"
            else:
                numbers = (item.size, item.migration_cost, *item.times.values())
                sound = all(0 <= number < math.inf for number in numbers)
                rule = "numbers that are finite and not negative"
                if not (item.HasField("size") or item.times):
                    sound, rule = False, "a size or times"
            if not sound:
                raise self.error(item.id, f"{kind} {item.id!r} must have {rule}")
            found[item.id] = item
        return list(found.values())

    def jobs(self, value: Any) -> list[Job]:
        return self._checked(self._items(value, Job, "size"), "job")

    def machines(self, value: Any) -> list[Machine]:
        return self._checked(self._items(value, Machine, "speed"), "machine")

    def assignment(self, value: Any) -> dict[str, str]:
        if not isinstance(value, dict):
            raise self.error("assignment", "an assignment is an object from job id to machine id")
        for job, machine in value.items():
            if not isinstance(machine, str):
                raise self.error(
                    job, f"the machine of {job!r} must be a string, not {machine!r:.60}"
                )
        return value

    def sections(self, *names: str) -> dict[str, tuple[str, Any]] | None:
        """The root's fields by plain name, if it holds one of `names` as a list or an object."""
        root = self.root
        if not isinstance(root, dict):
            return None
        found = {_plain(key): (key, value) for key, value in root.items()}
        for wrapper in ("schedule", "instance"):
            if wrapper in found and isinstance(inner := found[wrapper][1], dict):
                del found[wrapper]
                found |= {_plain(key): (key, value) for key, value in inner.items()}
                found.setdefault("jobs", ("jobs", []))
        whole = any(name in found and isinstance(found[name][1], dict | list) for name in names)
        return found if whole else None


def jobs_from_json(source: Source) -> Content:
    document = Document(source)
    if (sections := document.sections("jobs", "machines")) is None:
        return Content(Instance(jobs=document.jobs(document.root)))
    content = Content()
    for name, (key, value) in sections.items():
        if name == "jobs":
            content.instance.jobs.extend(document.jobs(value))
        elif name == "machines":
            content.instance.machines.extend(document.machines(value))
        elif name == "assignment":
            content.assignment = document.assignment(value)
        elif name == "options":
            content.options = document.message(value, Options(), key)
        elif name not in _PASSED_OVER:
            raise document.error(key, f"{key!r} is none of jobs, machines, assignment and options")
    return content


def machines_from_json(source: Source) -> list[Machine]:
    document = Document(source)
    sections = document.sections("machines")
    return document.machines(sections["machines"][1] if sections else document.root)


def assignment_from_json(source: Source) -> dict[str, str]:
    document = Document(source)
    sections = document.sections("assignment")
    return document.assignment(sections["assignment"][1] if sections else document.root)


def delta_from_json(source: Source) -> Delta:
    document = Document(source)
    return document.message(document.root, Delta(), "")
