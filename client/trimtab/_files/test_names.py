"""The names of tests, as their runners take them: `file::Class::test[case]`, and its kin."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

# Go names a subtest after its parent, with a slash between.
_GO_SUBTEST = re.compile(r"((?:^|.*::)(?:Test|Fuzz|Example|Benchmark)\w*(?:/.*)?)/[^/]*")


# Each class of these languages has a file of its name, in the folders of its package.
JVM_SOURCE = re.compile(r"\.(java|kt|scala|groovy)$")


def endings(name: str) -> Iterator[str]:
    """The name with less and less of its path, however that is written."""
    path, mark, rest = unicodedata.normalize("NFC", name).partition("::")
    parts = [part for part in path.replace("\\", "/").split("/") if part not in ("", ".")]
    return ("/".join(parts[k:]) + mark + rest for k in range(len(parts) or 1))


def go_parent(name: str) -> str | None:
    """Of a subtest, the test or subtest that runs it."""
    found = _GO_SUBTEST.fullmatch(name)
    return found[1] if found else None


def outer_class(name: str) -> str:
    """Java runs a nested class with the one around it."""
    return re.sub(r"(?<=\w)\$[\w$]+$", "", name)


def group_of(test: str, by: str | None) -> str:
    parts = test.partition("[")[0].split("::")
    if not by:
        return test
    if by == "file" or len(parts) < 2:
        return outer_class(parts[0] if len(parts) > 1 else test)
    return outer_class("::".join(parts[:-1]))


def containers(name: str) -> Iterator[str]:
    """What runs this test too, the nearest first: its parent, its classes and its file."""
    if "[" in name and name.endswith("]"):
        yield (name := name.partition("[")[0])
    while "::" in name and (parent := go_parent(name)):
        yield (name := parent)
    while True:
        if (outer := outer_class(name)) != name:
            yield outer
        if "::" not in name:
            return
        yield (name := name.rpartition("::")[0])


def outermost(names: Collection[str], by: str | None) -> dict[str, str]:
    """For each name, the outermost of these that runs it. Naming both would run it twice.

    Among classes only pytest's lie in another, their file: Rust's `shop::cart` is not in `shop`.
    """
    found = {name: name for name in names}
    for name in names:
        if by != "class" or ".py::" in name:
            found[name] = [name, *(each for each in containers(name) if each in names)][-1]
    return found


def _on_disk(folder: Path, parts: list[str]) -> list[str]:
    """The file under this folder that a dotted name starts with, and then the rest of the name."""
    for k in range(1, len(parts) + 1):
        name = ".".join(parts[:k])
        if not name.strip(".") or "/" in name:
            continue
        if os.path.isdir(folder / name) and (found := _on_disk(folder / name, parts[k:])):
            return found
        if os.path.isfile(file := folder / f"{name}.py"):
            return [file.as_posix(), *parts[k:]]
    return []


class Modules:
    """Finds the file in one of pytest's dotted names, by the files that are named or at hand."""

    def __init__(self, files: Iterable[str]) -> None:
        self._files, self._folders = dict[str, str](), dict[str, str]()
        for file in sorted(set(files)):
            if file.endswith(".py"):
                self._files[file.removesuffix(".py").replace("/", ".")] = file
                folder = file
                while folder := folder.rpartition("/")[0]:
                    self._folders[folder.replace("/", ".")] = folder

    def _guessed(self, parts: list[str]) -> list[str]:
        """A folder's name may have dots. The classes are what follows the module."""
        ends = range(len(parts) - 1, 0, -1)
        depth = next((k for k in ends if ".".join(parts[:k]) in self._folders), 0)
        folder, rest = self._folders.get(".".join(parts[:depth])), parts[depth:]
        last = max((k for k, part in enumerate(rest) if not part[:1].isupper()), default=0)
        return ["/".join([*filter(None, [folder]), *rest[: last + 1]]) + ".py", *rest[last + 1 :]]

    def split(self, dotted: str, file: str) -> list[str]:
        """The file, and then the classes. `file` is where the test is written, if that is known."""
        parts = dotted.split(".")
        for k in range(len(parts), 0, -1):
            if known := self._files.get(".".join(parts[:k])):
                return [known, *parts[k:]]
        # With --junit-prefix, something stands before the module.
        module = file.removesuffix(".py").replace("/", ".")
        if file and (found := f".{dotted}.".partition(f".{module}."))[1]:
            return [file, *filter(None, found[2].split("."))]
        return _on_disk(Path(), parts) or self._guessed(parts)


class Packages:
    """Each package of a repository reports paths within itself, and two may have the same."""

    def __init__(self, files: Iterable[str]) -> None:
        self._ending_in: dict[str, set[str]] = defaultdict(set)
        for file in files:
            for ending in endings(file):
                self._ending_in[ending].add(file)

    def whole(self, name: str, report: str) -> str:
        """With the folder of the package that the report's own path names, if that is needed."""
        path, mark, rest = next(endings(name)).partition("::")
        if len(files := self._ending_in.get(path, ())) < 2:
            return name
        words = set(re.split(r"[/\\]", report)) | set(re.split(r"[/\\._-]", report))

        def likeness(file: str) -> tuple[int, int]:
            folders = file.removesuffix(path).split("/")[:-1]
            named = sum(folder in words for folder in folders)
            return named, named - len(folders)

        best, second, *_ = sorted(files, key=likeness, reverse=True)
        return best + mark + rest if likeness(best) > likeness(second) else name
