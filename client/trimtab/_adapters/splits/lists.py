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
_GO_TEST = re.compile(r"(Test|Example|Fuzz)\w*")
# What npm, yarn and pnpm write around the output of a script.
_OF_A_SCRIPT = re.compile(
    r"yarn run v\S+|[$>] .*|npm (?i:warn|notice) .*|(\S+ +)?Done in [\d.]+m?s\.?"
)
_CTEST = re.compile(r"Test +#\d+: (.+?)( \(Disabled\))?")
_CARGO = re.compile(r"(\S+): test")
_PLAYWRIGHT = re.compile(r"(?:\[.*?\] \u203a )?(.+?):\d+:\d+ \u203a (.+)")
_DOTNET_HEADING = "The following Tests are available:"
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
    """A package stands for a class. `go test -run` runs no benchmark, and a package may log."""
    lines = [line for line in lines if _GO_TEST.fullmatch(line) or _GO_PACKAGE.fullmatch(line)]
    for above, line in zip(["", *lines], lines, strict=False):
        package = _GO_PACKAGE.fullmatch(line)
        if package and by == "class" and above and not _GO_PACKAGE.fullmatch(above):
            yield package[2]
        elif not package and by != "class":
            yield line


def _indented(text: str) -> Iterator[tuple[str, str]]:
    """Each indented line, after the line above it that is not."""
    heading = ""
    for line in filter(str.strip, text.split("\n")):
        if line[0].isspace():
            yield heading, line.strip()
        else:
            heading = line.strip()


def _without_chatter(text: str) -> list[str]:
    """The tests among what some runner prints around them."""
    lines = [line for line in map(str.strip, text.split("\n")) if line]
    for pattern in (_CTEST, _CARGO):
        if found := [own[1] for own in map(pattern.fullmatch, lines) if own]:
            return found
    if found := [f"{own[1]}::{own[2]}" for own in map(_PLAYWRIGHT.fullmatch, lines) if own]:
        return found
    nested = list(_indented(text))
    if _DOTNET_HEADING in lines:
        names = (test for heading, test in nested if heading == _DOTNET_HEADING)
        return [re.sub(r"^([\w.+]+)\.(?=\w+(\(|$))", r"\1::", name) for name in names]
    if nested and all(heading.endswith(":") for heading, _ in nested):
        return [f"{binary[:-1]} {test}" for binary, test in nested]  # As nextest lists them.
    return [line for line in lines if not _OF_A_SCRIPT.fullmatch(line)]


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
    tests = _without_chatter(text)
    if by == "class" and all(map(_NEXTEST.fullmatch, tests)) and "::" in text:
        return (line.partition(" ")[0] for line in tests)
    return (group_of(line, by) for line in tests)


def listed_tests(source: Source) -> list[str]:
    """Each once, and none that another on the list runs too."""
    spelled: dict[str, str] = {}
    for name in _names(source):
        spelled.setdefault(next(endings(name)), name)
    outer = outermost(spelled, source.hints.group_by)
    return [spelled[name] for name in dict.fromkeys(outer.values())]
