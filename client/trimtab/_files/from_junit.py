"""Tests and their times from JUnit XML."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.parsers import expat

from ..v1.model_pb2 import Instance, Job
from .content import Content
from .source import Source
from .values import Numbers

_OTHER_KINDS = {
    "html": "an HTML page",
    "TestRun": "a Visual Studio TRX report",
    "test-run": "an NUnit report",
    "test-results": "an NUnit report",
    "assemblies": "an xUnit.net report",
    "testng-results": "a TestNG report",
    "Workbook": "an Excel 2003 XML workbook",
}


class Test(NamedTuple):
    line: int
    file: str
    classname: str
    name: str
    time: str

    @property
    def class_id(self) -> str:
        """As pytest takes it, where the class's name starts with that of its file."""
        module = re.sub(r"\.\w+$", "", self.file).replace("/", ".")
        if module and f"{self.classname}.".startswith(f"{module}.") and self.file.endswith(".py"):
            return "::".join([self.file, *self.classname[len(module) :].split(".")[1:]])
        return self.classname

    @property
    def id(self) -> str:
        owner = self.class_id
        file = "" if owner.startswith(self.file) else self.file
        return "::".join(filter(None, (file, owner, self.name)))


@dataclass
class _Report:
    source: Source
    tests: list[Test] = field(default_factory=list)
    files: set[str] = field(default_factory=set)
    # The suites that are open, and how many tests came before each.
    suites: list[tuple[Test, int]] = field(default_factory=list)
    root: str = ""

    def parse(self) -> list[Test]:
        self.parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.EntityDeclHandler = self._refuse_entity
        text = self.source.text
        try:
            parser.Parse(re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text), True)
        except expat.ExpatError as error:
            cause = f"not valid XML: {expat.ErrorString(error.code)} at column {error.offset + 1}"
            raise self.source.error(error.lineno, cause) from None
        # Mocha names the file once, on a suite beside the others.
        only = next(iter(self.files)) if len(self.files) == 1 else ""
        return [test._replace(file=test.file or only) for test in self.tests]

    def _refuse_entity(self, *_: object) -> None:
        raise self.source.error(self.parser.CurrentLineNumber, "XML entities are not expanded")

    def _start(self, tag: str, given: dict[str, str]) -> None:
        tag, line = tag.rpartition(":")[2], self.parser.CurrentLineNumber
        if not self.root and (tag not in ("testsuites", "testsuite")):
            kind = _OTHER_KINDS.get(tag, f"XML of <{tag}>")
            raise self.source.error(line, f"this file is {kind}; of XML, only JUnit's is read")
        self.root = self.root or tag
        if tag not in ("testsuite", "testcase"):
            return
        suite = self.suites[-1][0] if self.suites else Test(0, "", "", "", "")
        file = given.get("file") or given.get("filepath") or suite.file
        name, time = given.get("name", "").strip(), given.get("time", "").strip()
        if tag == "testsuite":
            self.files.update(filter(None, [file]))
            self.suites.append(
                (Test(line, file, name or suite.classname, "", time), len(self.tests))
            )
        elif not name:
            raise self.source.error(line, "a testcase has no name")
        else:
            classname = given.get("classname", "").strip() or suite.classname
            self.tests.append(Test(line, file, classname, name, time))

    def _end(self, tag: str) -> None:
        if tag.rpartition(":")[2] == "testsuite":
            suite, before = self.suites.pop()
            # A suite that lists no test stands for its own time.
            if len(self.tests) == before and suite.id and suite.time.strip("0.,"):
                self.tests.append(suite)


def _name(source: Source, test: Test, by: str | None) -> str:
    name = test.file if by == "file" else test.class_id if by == "class" else test.id
    if not name:
        mend = "give --group-by class, or run pytest with -o junit_family=xunit1"
        raise source.error(test.line, f"{test.id!r} names no {by}" + f": {mend}" * (by == "file"))
    return name


def _times(source: Source, tests: Sequence[Test]) -> Iterable[float]:
    numbers = Numbers(source, ((test.line, test.time) for test in tests), "")
    if untimed := [test for test in tests if not test.time]:
        source.warn(untimed[0].line, f"tests with no time count as 0: {len(untimed):,} in all")
    return (numbers.read(t.line, f"the time of {t.name!r}", t.time or "0") for t in tests)


def jobs_from_junit(sources: Sequence[Source]) -> Content:
    """Tests of one name must run together, so their times are added."""
    by, times, count, timed = sources[0].hints.take("group_by"), defaultdict(list), 0, False
    for source in sources:
        tests = _Report(source).parse()
        count, timed = count + len(tests), timed or any(test.time for test in tests)
        for test, time in zip(tests, _times(source, tests), strict=True):
            times[_name(source, test, by)].append(time)
    if not timed:
        raise sources[0].error(None, "there is no testcase with a time")
    jobs = [Job(id=name, size=math.fsum(own)) for name, own in times.items()]
    repeats = ", with those of one name added together" * (count > len(jobs))
    joined = f", kept together by {by}" if by else repeats
    return Content(Instance(jobs=jobs), how=f"JUnit XML, {count:,} tests in seconds{joined}")
