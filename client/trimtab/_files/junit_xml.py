"""The suites and cases of a JUnit XML file, as they are written."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from .._errors import InvalidArgument
from .source import Source

_OTHER_KINDS = {
    "html": "an HTML page",
    "TestRun": "a Visual Studio TRX report",
    "test-run": "an NUnit report",
    "test-results": "an NUnit report",
    "assemblies": "an xUnit.net report",
    "testng-results": "a TestNG report",
    "failsafe-summary": "a summary of Failsafe's",
    "Workbook": "an Excel 2003 XML workbook",
}
_DEEPEST = 100


class OtherXml(InvalidArgument):
    """Sound XML of another kind, such as lies beside the reports in a folder."""


@dataclass
class Element:
    """A case, or a suite and what is in it. A file or a class that is not given is the suite's."""

    line: int
    is_suite: bool
    file: str = ""
    classname: str = ""
    name: str = ""
    time: str = ""
    parts: list["Element"] = field(default_factory=list)
    # Whether the case named a class of its own.
    has_class: bool = False

    def walk(self) -> Iterator["Element"]:
        yield self
        for part in self.parts:
            yield from part.walk()


class _Parser:
    def __init__(self, source: Source) -> None:
        self._source, self._parser = source, expat.ParserCreate()
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.EntityDeclHandler = self._refuse_entity
        self._open, self._has_root = [Element(1, is_suite=True)], False

    def parse(self) -> Element:
        try:
            self._parser.Parse(re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", self._source.text), True)
        except expat.ExpatError as error:
            cause = f"not valid XML: {expat.ErrorString(error.code)} at column {error.offset + 1}"
            raise self._source.error(error.lineno, cause) from None
        return self._open[0]

    def _refuse_entity(self, *_: object) -> None:
        raise self._source.error(self._parser.CurrentLineNumber, "XML entities are not expanded")

    def _start(self, tag: str, given: dict[str, str]) -> None:
        tag, line, suite = tag.rpartition(":")[2], self._parser.CurrentLineNumber, self._open[-1]
        if not self._has_root and tag not in ("testsuites", "testsuite"):
            kind = _OTHER_KINDS.get(tag, f"XML of <{tag}>")
            error = self._source.error(line, f"this file is {kind}; of XML, only JUnit's is read")
            raise OtherXml(str(error))
        self._has_root = True
        file = (given.get("file") or given.get("filepath") or suite.file).replace("\\", "/")
        name, time = given.get("name", "").strip(), given.get("time", "").strip()
        if tag == "testsuite":
            if len(self._open) > _DEEPEST:
                raise self._source.error(line, f"suites are nested over {_DEEPEST} deep")
            self._open.append(Element(line, True, file, name or suite.classname, "", time))
            suite.parts.append(self._open[-1])
        elif tag == "testcase":
            own = given.get("classname", "").strip()
            suite.parts.append(
                Element(line, False, file, own or suite.classname, name, time, has_class=bool(own))
            )

    def _end(self, tag: str) -> None:
        if tag.rpartition(":")[2] == "testsuite":
            self._open.pop()


def read_report(source: Source) -> Element:
    """As a suite that holds the file's suites."""
    return _Parser(source).parse()
