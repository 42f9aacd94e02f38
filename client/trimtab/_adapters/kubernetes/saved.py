"""A cluster from the saved output of `kubectl get`. JSON is read an object at a time."""

import codecs
import io
import json
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import IO, Any

from trimtab import InvalidArgument

from .objects import Cluster

COMMAND = "kubectl get nodes,pods,pdb,pvc,pv,namespaces --all-namespaces -o json"
_BLOCK = 1 << 22
# No object comes near this, so a fault that more text has not cured by then is in the file.
_LARGEST_OBJECT = 1 << 26
_SPACE = re.compile(r"\s*")
# Each is an object and its kind.
Items = Iterator[tuple[Any, Any]]


class _Json:
    def __init__(self, file: IO[str], text: str) -> None:
        self._file, self._text, self._at, self._lines = file, text, 0, 1
        self._decode = json.JSONDecoder().raw_decode

    def _read_more(self) -> bool:
        self._lines += self._text.count("\n", 0, self._at)
        more = self._file.read(_BLOCK)
        self._text, self._at = self._text[self._at :] + more, 0
        return bool(more)

    def _error(self, cause: str, at: int) -> InvalidArgument:
        line = self._lines + self._text.count("\n", 0, at)
        return InvalidArgument(f"line {line}: this is not whole JSON: {cause}")

    def peek(self) -> str:
        """The next character that is not a space; empty at the end."""
        while True:
            self._at = _SPACE.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def _take(self, wanted: str) -> str:
        if not (found := self.peek()) or found not in wanted:
            raise self._error(f"expected {' or '.join(wanted)}", self._at)
        self._at += 1
        return found

    def _value(self) -> Any:
        self.peek()
        while True:
            try:
                value, self._at = self._decode(self._text, self._at)
                return value
            except json.JSONDecodeError as error:
                ahead = error.pos - self._at
                if len(self._text) - self._at > _LARGEST_OBJECT or not self._read_more():
                    cause = error.msg.removesuffix(" at").removesuffix(" starting")
                    raise self._error(cause, self._at + ahead) from None

    def _members(self, brackets: str) -> Iterator[None]:
        """Yields where each member of a list or an object begins."""
        self._take(brackets[0])
        if self.peek() == brackets[1]:
            self._take(brackets[1])
            return
        yield
        while self._take("," + brackets[1]) == ",":
            yield

    def items(self) -> Items:
        """Of the next document."""
        if self.peek() == "[":
            for _ in self._members("[]"):
                yield from _items_in(self._value())
            return
        fields: dict[str, Any] = {}
        for _ in self._members("{}"):
            name = str(self._value())
            self._take(":")
            if name == "items" and self.peek() == "[":
                for _ in self._members("[]"):
                    yield from _items_in(self._value(), fields.get("kind"))
            else:
                fields[name] = self._value()
        yield fields, fields.get("kind")


def _items_in(document: Any, list_kind: Any = None) -> Items:
    """The API's own lists leave out their items' kind."""
    if not isinstance(document, dict):
        raise InvalidArgument(f"expected a Kubernetes object, not {document!r:.60}")
    if isinstance(document.get("items"), list):
        for item in document["items"]:
            yield from _items_in(item, document.get("kind"))
    else:
        yield document, document.get("kind") or str(list_kind).removesuffix("List")


def _of_yaml(text: str) -> Items:
    # Imported here, since no other command needs it.
    import yaml

    try:
        for document in yaml.load_all(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
            yield from _items_in(document) if document is not None else ()
    except yaml.YAMLError as error:
        cause = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())
        raise InvalidArgument(f"this is neither JSON nor YAML: {cause}") from None


def _items(raw: Any) -> Items:
    # PowerShell saves what it is sent as UTF-16.
    is_wide = raw.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    file = io.TextIOWrapper(raw, "utf-16" if is_wide else "utf-8-sig")
    start = file.read(_BLOCK)
    if not start.lstrip().startswith(("{", "[")):
        yield from _of_yaml(start + file.read())
        return
    documents = _Json(file, start)
    while documents.peek():
        yield from documents.items()


def read_saved(paths: Sequence[str]) -> Cluster:
    cluster = Cluster()
    for path in paths:
        try:
            with nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as raw:
                for item, kind in _items(raw if hasattr(raw, "peek") else io.BufferedReader(raw)):
                    cluster.add(str(kind), item)
        except OSError as error:
            raise InvalidArgument(f"{path}: {error.strerror}") from None
        except UnicodeError:
            raise InvalidArgument(f"{path}: this is not text in UTF-8 or UTF-16") from None
        except RecursionError:
            raise InvalidArgument(f"{path}: this is nested too deeply") from None
        except InvalidArgument as error:
            raise InvalidArgument(f"{path}: {error}") from None
    for what in ("nodes", "pods"):
        if not getattr(cluster, what):
            raise InvalidArgument(
                f"{', '.join(paths)}: there are no {what}. Save them with: {COMMAND}"
            )
    return cluster
