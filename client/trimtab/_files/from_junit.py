"""Tests and their times from JUnit XML. Every test is in one job, and every second too."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from .._errors import InvalidArgument
from ..v1.model_pb2 import Instance, Job
from .content import Content
from .junit_xml import Element, OtherXml, read_report
from .source import NoJobs, Source
from .test_names import JVM_SOURCE, Modules, Packages, go_parent, outer_class, outermost
from .values import Numbers

# The suite that pytest writes, whose own time is that of the whole run.
_PYTEST = "pytest"
# A suite's own time is a rounding error up to this many seconds for each of its tests.
_ROUNDING = 0.005
_SCRIPT = re.compile(r"\.([cm]?[jt]sx?|vue|svelte)$")


@dataclass
class _Test:
    line: int
    file: str
    # Its class, as its runner takes it. With pytest that starts with the file.
    owner: str
    name: str
    seconds: float
    # Whether its runner takes its name alone.
    is_unique: bool = False

    @property
    def id(self) -> str:
        if self.is_unique:
            return "::".join(filter(None, (self.file, self.name)))
        file = "" if self.owner.startswith(self.file) else self.file
        return "::".join(filter(None, (file, self.owner, self.name)))


def _with_subtests_inside(tests: list[_Test]) -> list[_Test]:
    """Go lists a subtest beside its parent, whose time covers it unless it ran in parallel."""
    names = {(test.owner, test.name) for test in tests}
    if not any(
        go_parent(name) and (owner, name.partition("/")[0]) in names for owner, name in names
    ):
        return tests
    own = defaultdict[tuple[str, str], float](float)
    within = defaultdict[tuple[str, str], float](float)
    for test in tests:
        own[test.owner, test.name] += test.seconds
        name = test.name
        while parent := go_parent(name):
            own[test.owner, name := parent] += 0
    for owner, name in sorted(own, key=lambda key: -len(key[1])):
        own[owner, name] = max(own[owner, name], within[owner, name])
        within[owner, go_parent(name) or ""] += own[owner, name]
    tops = {
        (test.owner, test.name.partition("/")[0] if go_parent(test.name) else test.name): test
        for test in tests
    }
    return [_Test(test.line, test.file, *key, own[key]) for key, test in tops.items()]


class _Report:
    def __init__(self, source: Source, root: Element, modules: Modules) -> None:
        self._source, self._modules = source, modules
        elements = list(root.walk())
        self._numbers = Numbers(source, ((each.line, each.time) for each in elements), "")
        # Mocha names the file once, on a suite beside the others.
        files = {each.file for each in elements if each.is_suite and each.file}
        self._only_file = files.pop() if len(files) == 1 else ""
        # The lines of the cases that have each kind of fault.
        self._faults: dict[str, list[int]] = defaultdict(list)
        self.tests = self._tests_in(root, by_pytest=False)
        for fault, lines in self._faults.items():
            source.warn(lines[0], f"{fault}: {len(lines):,} in all")

    def _seconds(self, element: Element) -> float:
        try:
            return self._numbers.read(element.line, "the time", element.time)
        except InvalidArgument:
            if not element.is_suite:
                kind = "a time that is negative or no number" if element.time else "no time"
                self._faults[f"tests with {kind} count as 0"].append(element.line)
            return 0.0

    def _test(self, case: Element, by_pytest: bool, block: str) -> _Test:
        """`block` is the `describe` block that the case is in, if it is one of Jest's."""
        file, owner, name = case.file or self._only_file, case.classname, case.name
        if not file and _SCRIPT.search(owner) and owner != name:
            file = owner.replace("\\", "/")  # Vitest's class is the file.
        elif owner == name and case.has_class and not by_pytest:
            return _Test(case.line, file, block or name, name, self._seconds(case), is_unique=True)
        module = file.removesuffix(".py").replace("/", ".")
        is_dotted = file.endswith(".py") and f"{owner}.".startswith(f"{module}.")
        # An inherited test has the file of its base class, and the module that runs it.
        is_inherited = file.endswith(".py") and case.has_class and "." in owner
        if not case.has_class and name and (by_pytest or name == module):
            # A module that was skipped or failed as a whole.
            owner, name = name, ""
        elif not (by_pytest or is_dotted or is_inherited):
            return _Test(case.line, file, owner, name, self._seconds(case))
        file, *classes = self._modules.split(owner, file)
        return _Test(case.line, file, "::".join((file, *classes)), name, self._seconds(case))

    def _with_nameless(self, tests: list[_Test], cases: list[Element]) -> list[_Test]:
        """No runner can pick a case that has no name, so the tests beside it carry its time."""
        for case in cases:
            self._faults["cases with no name count with the tests beside them"].append(case.line)
            test = _Test(
                case.line, case.file or self._only_file, case.classname, "", self._seconds(case)
            )
            beside = [each for each in tests if not case.has_class or each.owner == test.owner]
            for each in beside:
                each.seconds += test.seconds / len(beside)
            tests += [test] if test.id and not beside else []
        return tests

    def _tests_in(self, suite: Element, by_pytest: bool) -> list[_Test]:
        by_pytest |= suite.classname == _PYTEST
        cases = [part for part in suite.parts if not part.is_suite]
        is_a_block = any(case.name.startswith(f"{suite.classname} ") for case in cases)
        block = suite.classname if is_a_block else ""
        tests = [self._test(case, by_pytest, block) for case in cases if case.name]
        tests = _with_subtests_inside(tests)
        for inner in (part for part in suite.parts if part.is_suite):
            tests += self._tests_in(inner, by_pytest)
        tests = self._with_nameless(tests, [case for case in cases if not case.name])
        own = 0.0 if by_pytest else self._seconds(suite) - sum(test.seconds for test in tests)
        if not tests and own and (suite.file or suite.classname):
            return [_Test(suite.line, suite.file or self._only_file, suite.classname, "", own)]
        # Setting up a class or a file is part of its tests' time. A wider suite's is everyone's.
        owners = {test.file or outer_class(test.owner) for test in tests}
        if len(owners) == 1 and own > _ROUNDING * len(tests):
            for test in tests:
                test.seconds += own / len(tests)
        return tests


def _name(source: Source, test: _Test, by: str | None, lists_classes: bool) -> str:
    if by == "file" and not test.file and lists_classes:
        by = "class"
    name = test.file if by == "file" else outer_class(test.owner) if by == "class" else test.id
    if not name:
        cause = f"{test.id!r} names no {by}"
        if by == "file":
            cause += ": give --group-by class, or have the reporter write a file attribute"
        raise source.error(test.line, cause)
    return name


def _roots(sources: Sequence[Source]) -> list[tuple[Source, Element]]:
    """Among several files, those of other kinds are passed over."""
    found, others = [], []
    for source in sources:
        try:
            found.append((source, read_report(source)))
        except OtherXml as error:
            others.append(error)
    if not found:
        raise others[0]
    for other in others:
        sources[0].hints.warn(f"{other}, so it is skipped")
    return found


def jobs_from_junit(sources: Sequence[Source]) -> Content:
    """Tests of one name must run together, and so must a test and whatever runs it too."""
    by, roots = sources[0].hints.take("group_by"), _roots(sources)
    elements = [each for _, root in roots for each in root.walk()]
    modules = Modules([*(each.file for each in elements), *sources[0].hints.test_files])
    lists_classes = any(map(JVM_SOURCE.search, sources[0].hints.test_files))
    packages, named, count = Packages(sources[0].hints.test_files), defaultdict(list), 0
    for source, root in roots:
        for test in _Report(source, root, modules).tests:
            name = _name(source, test, by, lists_classes)
            named[packages.whole(name, source.name)].append(test.seconds)
            count += 1
    if not (named and any(each.time for each in elements)):
        raise NoJobs(str(sources[0].error(None, "there is no testcase with a time")))
    times = defaultdict[str, list[float]](list)
    for name, outer in outermost(named, by).items():
        times[outer] += named[name]
    jobs = [Job(id=name, size=math.fsum(own)) for name, own in times.items()]
    repeats = ", with those of one name added together" * (count > len(jobs))
    joined = f", kept together by {by}" if by else repeats
    return Content(Instance(jobs=jobs), how=f"JUnit XML, {count:,} tests in seconds{joined}")
