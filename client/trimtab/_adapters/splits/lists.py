"""The tests that exist now: a name on each line, or what a test runner prints as its list."""

import re
from collections.abc import Iterator

from trimtab._files.source import Source
from trimtab._files.test_names import endings, group_of, outermost

_COLOUR = re.compile(r"\x1b\[[0-9;:]*[mK]|\x1b\(B")
_PYTEST_BANNER = re.compile(r"[=!]{3,} (.*) [=!]{3,}")
_PYTEST_LAST = re.compile(r"(no|\d+(/\d+)?) tests? collected\b.*")
# With -qq, pytest lists each file and its number of tests.
_PYTEST_FILE = re.compile(r"(.+\.py): \d+")
# `go test -list` names each package below its tests.
_GO_PACKAGE = re.compile(r"(ok|\?) +\t(\S+).*")
_NEXTEST = re.compile(r"([\w:/-]+) ([\w:#]+)")


def _of_pytest(source: Source, lines: list[str]) -> Iterator[str]:
    """Its plugins may write above the list, and its warnings and errors stand below."""
    is_in_list = True
    for number, line in enumerate(lines, 1):
        banner = _PYTEST_BANNER.fullmatch(line)
        if banner and banner[1] == "ERRORS":
            raise source.error(
                number, "pytest could not collect some tests, so no runner would run them"
            )
        if re.match(r"<(Dir|Package|Module) ", line):
            raise source.error(number, "this is pytest's tree: give it --collect-only -q")
        if banner:
            is_in_list = banner[1] == "test session starts"
        elif is_in_list and "::" in line:
            yield line
        elif is_in_list and (file := _PYTEST_FILE.fullmatch(line)):
            yield file[1]


def _of_go(lines: list[str], by: str | None) -> Iterator[str]:
    """A package stands for a class. Benchmarks are listed, but `go test -run` runs none."""
    lines = [line for line in lines if not line.startswith("Benchmark")]
    for above, line in zip(["", *lines], lines, strict=False):
        package = _GO_PACKAGE.fullmatch(line)
        if package and by == "class" and above and not _GO_PACKAGE.fullmatch(above):
            yield package[2]
        elif line and not package and by != "class":
            yield line


def _names(source: Source) -> Iterator[str]:
    text, by = _COLOUR.sub("", source.text), source.hints.group_by
    lines = [line.strip() for line in text.split("\n")]
    filled = list(filter(None, lines))
    marks = _PYTEST_BANNER, _PYTEST_LAST, _PYTEST_FILE
    if any(mark.fullmatch(line) for line in filled for mark in marks):
        return (group_of(test, by) for test in _of_pytest(source, lines))
    if any(map(_GO_PACKAGE.fullmatch, filled)):
        for number, line in enumerate(lines, 1):
            if line.startswith("FAIL"):
                raise source.error(number, "a package did not build, so no runner would test it")
        return _of_go(lines, by)
    if by == "class" and all(map(_NEXTEST.fullmatch, filled)) and "::" in text:
        return (line.partition(" ")[0] for line in filled)
    return (group_of(line, by) for line in filled)


def listed_tests(source: Source) -> list[str]:
    """Each once, and none that another on the list runs too."""
    spelled: dict[str, str] = {}
    for name in _names(source):
        spelled.setdefault(next(endings(name)), name)
    outer = outermost(spelled, source.hints.group_by)
    return [spelled[name] for name in dict.fromkeys(outer.values())]
