"""A JSON file as the contract's messages, with errors that point into it."""

import json
import math
import re
from collections.abc import Iterable
from typing import Any, TypeVar

from google.protobuf import json_format
from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from .._errors import InvalidArgument
from .._messages import ALGORITHMS, spreads_of
from ..v1.model_pb2 import Job, Machine
from .source import Source

M = TypeVar("M", bound=Message)
_NOT_PARSED = (json_format.ParseError, TypeError, ValueError, OverflowError)
_EXPECTED = {
    FieldDescriptor.TYPE_DOUBLE: "a number",
    FieldDescriptor.TYPE_STRING: "a name in quotes",
    FieldDescriptor.TYPE_BOOL: "true or false",
    FieldDescriptor.TYPE_ENUM: f"one of {', '.join(ALGORITHMS)}",
    FieldDescriptor.TYPE_MESSAGE: "an object",
}

JOB_FIELDS = {"size", "times", "eligiblemachines", "migrationcost", "pinned"}
SHORT_FIELDS = {"group", "spreadby", "permachine"}
_SPACE = re.compile(r"\s*")


def plain(key: str) -> str:
    return re.sub(r"[\W_]", "", key.lower())


def _holds_a_boolean(value: Any) -> bool:
    """Protobuf would take true for the number 1."""
    return bool in map(type, value.values() if isinstance(value, dict) else [value])


def _fault(value: dict[str, Any], kind: type[Message]) -> str:
    """What is wrong with the first field that protobuf will not take, and not in its words."""
    for name, item in value.items():
        try:
            json_format.ParseDict({name: item}, kind())
        except _NOT_PARSED:
            field = kind.DESCRIPTOR.fields_by_name[name]
            inner, many = field.message_type, field.is_repeated
            if inner and inner.GetOptions().map_entry:
                each = _EXPECTED.get(inner.fields_by_name["value"].type)
                return f"{name} must be an object in which each value is {each}, not {_shown(item)}"
            if inner and inner.name != "Duration":
                parts = item if isinstance(item, list) else [item]
                for part in (part for part in parts if isinstance(part, dict)):
                    if cause := _fault(part, GetMessageClass(inner)):  # type: ignore[arg-type]
                        return f"in {name}, {cause}"
            each = (
                "seconds" if name == "time_limit" else _EXPECTED.get(field.type, "a whole number")
            )
            return f"{name} must be {'a list, each item ' * many}{each}, not {_shown(item)}"
    return ""


def _shown(value: Any) -> str:
    return f"{json.dumps(value, ensure_ascii=False):.60}"


class Document:
    def __init__(self, source: Source) -> None:
        self.source = source
        source.check_json_size()
        try:
            # As text, NaN and Infinity get past protobuf to the check that says what is wrong.
            self.root = self._parse(source.text)
        except json.JSONDecodeError as error:
            cause = f"not valid JSON: {error.msg.lower()} at column {error.colno}"
            raise source.error(error.lineno, cause) from None
        except InvalidArgument:
            raise
        except (RecursionError, ValueError):
            raise source.error(
                None, "the JSON is nested too deeply, or a number is too long"
            ) from None

    def _parse(self, text: str) -> Any:
        decoder = json.JSONDecoder(object_pairs_hook=self._object, parse_constant=str)
        values: list[Any] = []
        at = len(text) - len(text.lstrip())
        # JSON Lines is a list of records, without its brackets.
        while not values or (isinstance(values[-1], dict) and text.startswith("{", at)):
            value, at = decoder.raw_decode(text, at)
            values.append(value)
            at = _SPACE.match(text, at).end()  # type: ignore[union-attr]
        if at < len(text):
            raise json.JSONDecodeError("Extra data", text, at)
        return values if len(values) > 1 else values[0]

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

    def _with_spreads(self, job: dict[str, Any]) -> dict[str, Any]:
        short = {plain(key): key for key in job if plain(key) in SHORT_FIELDS}
        if not short:
            return job
        group, labels = job.get(short.get("group", "")), job.get(short.get("spreadby", ""), [])
        labels, listed = labels if isinstance(labels, list) else [labels], job.get("spread", [])
        if not (
            all(isinstance(name, str) for name in (group, *labels)) and isinstance(listed, list)
        ):
            raise self.error(min(short.values()), "group must be a name, and spread_by its labels")
        try:
            most = job.get(short.get("permachine", ""), 1)
            spreads = map(json_format.MessageToDict, spreads_of(str(group), labels, most))
        except ValueError as error:
            raise self.error(min(short.values()), str(error)) from None
        rest = {key: value for key, value in job.items() if key not in short.values()}
        return rest | {"spread": [*listed, *spreads]}

    def _spelled(self, value: Any, kind: Descriptor) -> Any:
        """With each field's name as the contract spells it, whatever its case here."""
        if kind.name == "Duration":
            return f"{value:.9f}s" if type(value) in (int, float) else value
        if not isinstance(value, dict):
            return value
        if kind.name == "Job":
            value = self._with_spreads(value)
        fields, spelled = {plain(field.name): field for field in kind.fields}, {}
        for key, item in value.items():
            if (field := fields.get(plain(key))) is None or field.name in spelled:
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
            raise self.error(
                near, f"expected an object for the {kind.lower()}, not {_shown(value)}"
            )
        value = self._spelled(value, message.DESCRIPTOR)  # type: ignore[arg-type]
        try:
            return json_format.ParseDict(value, message)
        except _NOT_PARSED:
            name = value.get("id") if isinstance(value.get("id"), str) else near
            subject = f"{kind.lower()} {name!r}" if name else f"the {kind.lower()}"
            raise self.error(name, f"{subject}: {_fault(value, type(message))}") from None

    def _items(self, value: Any, kind: type[M], number: str) -> Iterable[M]:
        """From a list of objects or of pairs, or from an object keyed by id."""
        if not isinstance(value, dict | list):
            raise self.error(f"{kind.__name__.lower()}s", f"expected a list, not {_shown(value)}")
        for item in value.items() if isinstance(value, dict) else value:
            if isinstance(item, tuple | list) and len(item) == 2:
                name, rest = item
                if not isinstance(rest, dict):
                    rest = {number: rest}
                elif kind is Job and not JOB_FIELDS.intersection(map(plain, rest)):
                    rest = {"times": rest}
                item = {**rest, "id": name}
            elif isinstance(item, str) and kind is Machine:
                item = {"id": item}
            yield self.message(item, kind(), f"{kind.__name__.lower()}s")

    def _needs_sizes(self) -> bool:
        """Unless a flag, or the file's own options, ask to balance resources or to pack."""
        _, options = (self.sections("options") or {}).get("options", ("", None))
        in_file = isinstance(options, dict) and {"balance", "pack"} & set(map(plain, options))
        return self.source.hints.needs_sizes and not in_file

    def _checked(self, items: Iterable[Any], kind: str) -> list[Any]:
        found: dict[str, Any] = {}
        needs_sizes = self._needs_sizes()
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
                if not (item.HasField("size") or item.times or (item.demand and not needs_sizes)):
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
                    job, f"the machine of {job!r} must be a string, not {_shown(machine)}"
                )
        return value

    def sections(self, *names: str) -> dict[str, tuple[str, Any]] | None:
        """The root's fields by plain name, if it holds one of `names` as a list or an object."""
        root = self.root
        if not isinstance(root, dict):
            return None
        found = {plain(key): (key, value) for key, value in root.items()}
        for wrapper in ("schedule", "instance"):
            if wrapper in found and isinstance(inner := found[wrapper][1], dict):
                del found[wrapper]
                found |= {plain(key): (key, value) for key, value in inner.items()}
                found.setdefault("jobs", ("jobs", []))
        whole = any(name in found and isinstance(found[name][1], dict | list) for name in names)
        return found if whole else None
