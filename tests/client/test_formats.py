"""Other programs' files give the right sizes, or a refusal that says what to do."""

import datetime
import io
import json
import zipfile

import openpyxl
import pytest

from trimtab import InvalidArgument, _files
from trimtab._files.source import Hints
from trimtab.v1.model_pb2 import Job, Machine, Spread

MIB, GIB = 1 << 20, 1 << 30
JUNIT = """<?xml version="1.0" encoding="UTF-8"?>
<testsuites><testsuite name="shop">
  <testsuite name="cart">
    <testcase classname="Cart" file="cart.py" name="adds" time="8"/>
    <testcase classname="Cart" file="cart.py" name="empties" time="7"/>
  </testsuite>
  <testcase classname="Menu" file="menu.py" name="opens" time="3"/>
  <testcase classname="Menu" file="menu.py" name="opens" time="2"/>
</testsuite></testsuites>"""


@pytest.fixture
def read(tmp_path):
    def run(content, name="input", **given):
        (path := tmp_path / name).write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        hints = Hints(warn=run.warnings.append, **given)
        found = _files.read_jobs(str(path), hints)
        hints.check_all_applied(name)
        return found

    run.warnings = []
    return run


def sizes(content):
    return {job.id: job.size for job in content.instance.jobs}


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def archive(name):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as packed:
        packed.writestr(name, "")
    return data.getvalue()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            '{"a": {"time": 6000, "weight": 6}, "b": {"time": 40, "weight": 4}}',
            {"a": 6000, "b": 40},
        ),
        (
            '{"durations": [{"spec": "a", "duration": 6}, {"spec": "b", "duration": 4}]}',
            {"a": 6, "b": 4},
        ),
        ('[{"duration": 6, "spec": "a", "ok": true}]', {"a": 6}),
        ('{"jobs": [{"name": "a", "seconds": 6}]}', {"a": 6}),
        ('{"version": 2, "times": {"a": 6, "b": 4}}', {"a": 6, "b": 4}),
        ('{"name": "a", "time": 6}\n{"name": "b", "time": 4}\n', {"a": 6, "b": 4}),
        ('{"a": "1m30s", "b": "2h"}', {"a": 90, "b": 7200}),
        ('[{"id": "a", "size": "1.5gb"}]', {"a": 1.5 * GIB}),
        ("spec/a.rb:6.5\nspec/b.rb:12:4.25\n", {"spec/a.rb": 6.5, "spec/b.rb:12": 4.25}),
        ("a: 0:01:30\nb: 5s\n", {"a": 90, "b": 5}),
        (
            "job,duration\na,1m30s\nb,00:00:30\nc,5m\nd,1-00:00:00\ne,PT2M\nf,250 ms\n",
            {"a": 90, "b": 30, "c": 300, "d": 86400, "e": 120, "f": 0.25},
        ),
        ("job,time (ms)\na,500\nb,2s\n", {"a": 0.5, "b": 2}),
        ("job,time (ms)\na,500\nb,2\n", {"a": 500, "b": 2}),
        ("index;size\na;1,5gb\nb;512m\nc;0\nTotal;2gb\n", {"a": 1.5 * GIB, "b": 512 * MIB, "c": 0}),
        (
            "1.5G\t./a\n512M\t./b c\n512\t./d\n2.0G\t.\n",
            {"./a": 1.5 * GIB, "./b c": 512 * MIB, "./d": 512},
        ),
        ("  90 a\n  10 2021\n 100 total\n", {"a": 90, "2021": 10}),
        (
            "40\tx/a/p\n100\tx/a\n48\tx/b/q\n52\tx/b\n156\tx\n",
            {"x/a/p": 40, "x/a": 60, "x/b/q": 48},
        ),
        ("./a\t1G\n./b\t1G\n.\t2G\n", {"./a": GIB, "./b": GIB}),
        ("40\tx/a\n4\tx\n", {"x/a": 40, "x": 4}),
        ("1\t50\n2\t7\n3\t9\n", {"1": 50, "2": 7, "3": 9}),
        (JUNIT, {"cart.py::Cart::adds": 8, "cart.py::Cart::empties": 7, "menu.py::Menu::opens": 5}),
        (
            JUNIT.replace("adds", "é").replace("UTF-8", "ISO-8859-1").encode("latin-1"),
            {"cart.py::Cart::é": 8, "cart.py::Cart::empties": 7, "menu.py::Menu::opens": 5},
        ),
        (
            '<testsuite><testcase file="t/a.py" classname="t.a.C" name="x" time="1,200.5"/>'
            "</testsuite>",
            {"t/a.py::C::x": 1200.5},
        ),
        ('<testsuites><testsuite name="bare" time="4"/></testsuites>', {"bare": 4}),
        (
            workbook(S=[["Nightly"], [], ["Job", "Size"], [7, 1200.5], ["b", 7]]),
            {"7": 1200.5, "b": 7},
        ),
        (
            workbook(
                S=[
                    ["job", "time"],
                    ["a", datetime.time(0, 1, 30)],
                    ["b", datetime.timedelta(days=1)],
                ]
            ),
            {"a": 90, "b": 86400},
        ),
    ],
    ids=lambda value: repr(value)[:30].partition("\\x")[0],
)
def test_the_right_sizes(read, content, expected):
    assert sizes(read(content)) == expected


@pytest.mark.parametrize(
    ("content", "hints", "expected"),
    [
        ("spec,tests,avg_ms\na,6,6000\n", {"size_column": "avg_ms"}, {"a": 6000}),
        ("900\t2021\n500\t2022\n", {"size_column": "1"}, {"2021": 900, "2022": 500}),
        ("a:6,5\nb:4,25\n", {"decimal": ","}, {"a": 6.5, "b": 4.25}),
        (
            '{"tests": [{"nodeid": "a", "call": {"duration": 2}}]}',
            {"size_column": "call.duration"},
            {"a": 2},
        ),
        (JUNIT, {"group_by": "file"}, {"cart.py": 15, "menu.py": 5}),
        (JUNIT, {"group_by": "class"}, {"Cart": 15, "Menu": 5}),
        (
            '{"a.py::C::x[1::2]": 1, "a.py::C::y": 2, "a.py::z": 4}',
            {"group_by": "class"},
            {"a.py": 7},
        ),
        (workbook(A=[["notes"]], B=[["id", "size"], ["a", 1]]), {"sheet": "B"}, {"a": 1}),
    ],
    ids=lambda value: repr(value)[:30].partition("\\x")[0],
)
def test_a_flag_settles_it(read, content, hints, expected):
    assert sizes(read(content, **hints)) == expected


@pytest.mark.parametrize(
    ("content", "hints", "words"),
    [
        ("spec,tests,avg_ms\na,6,6000\n", {}, "look like measurements.*--size-column"),
        (
            '{"a": {"passed": 6, "failed": 1}, "b": {"passed": 4, "failed": 0}}',
            {},
            "look like measurements",
        ),
        ("900000\t2021\n500000\t2022\n", {}, "--size-column 1"),
        ("900000,2021\n500000,2022\n", {}, "--size-column 1"),
        ("job,size\na,5m\n", {}, "minutes or megabytes"),
        ("job,size\na,5s\nb,1G\n", {}, "a size and a time"),
        ("job,time\na,5s\nb,90\n", {}, "line 3.*no unit"),
        ("4\t2026-01-01 10:00\t./a\n", {}, "more than two columns"),
        ("a:1\nb:2\nc\n", {}, "line 3"),
        ('{"a": [1, 2]}', {}, "size must be a number, not"),
        (
            '{"jobs": [{"id": "a", "size": 1, "spread": [{"limit": "x"}]}]}',
            {},
            "in spread, limit must be a whole",
        ),
        ('<!DOCTYPE t [<!ENTITY a "aa">]><testsuite name="&a;"/>', {}, "entities are not expanded"),
        ("<testsuite><testcase name='a' time='1'>", {}, "not valid XML"),
        ("<TestRun id='1'></TestRun>", {}, "TRX"),
        (
            '<testsuite><testcase classname="C" name="a" time="1"/></testsuite>',
            {"group_by": "file"},
            "names no file",
        ),
        (archive("mimetype"), {}, "OpenDocument"),
        (archive("xl/workbook.xml"), {}, "damaged workbook"),
        (b"PAR1\x15\x04", {}, "Parquet"),
        ('{"a": 1}', {"size_column": "time"}, "--size-column cannot apply"),
        (JUNIT, {"id_column": "name"}, "--id-column cannot apply"),
        ("id,size\na,1\n", {"sheet": "A"}, "--sheet cannot apply"),
        ("id,size\na,1\n", {"group_by": "file"}, "--group-by file cannot apply"),
        ("id,size,spread_by\na,1,zone\n", {}, "no group"),
        ("id,size,selector\na,1,disk=ssd\nb,1,ssd\n", {}, "name=value"),
    ],
    ids=lambda value: repr(value)[:30].partition("\\x")[0],
)
def test_a_refusal_names_its_cause(read, content, hints, words):
    with pytest.raises(InvalidArgument, match=words):
        read(content, **hints)


def test_what_is_not_read_is_refused_by_its_name(read):
    with pytest.raises(InvalidArgument, match="is YAML"):
        read("jobs:\n  - id: a\n", "jobs.yaml")


def test_a_matrix_with_doubtful_titles_is_never_read_in_silence(read):
    assert read("job,alice,bob\nx,1,2\n").instance.jobs[0].times == {"alice": 1, "bob": 2}
    assert "are read as machines" in read.warnings.pop()
    assert "'min', 'max'" in read("job,min,max\nx,1,2\n", matrix=True).how and not read.warnings


def test_label_values_that_nearly_match_get_a_warning(read):
    read("id,size,selector:zone\na,1,east\nb,1,East\n")
    assert "'East' and 'east' count as different" in read.warnings.pop()


def test_many_reports_lose_no_time(tmp_path):
    for name in ("a.xml", "b.xml"):
        (tmp_path / name).write_text(JUNIT)
    found = _files.read_jobs(str(tmp_path), Hints(group_by="file"))
    assert sizes(found) == {"cart.py": 30, "menu.py": 10} and "and 1 more" in found.how


@pytest.mark.parametrize(
    "content",
    [
        "id,size,group,spread_by,demand:cpu,Memory demand (GB),selector\n"
        "a,1,g,zone,500m,2,disk=ssd\n",
        "id;size;Group;Spread;demand;selector:disk\na;1;g;Zone;cpu=0,5, memory=2Gi;ssd\n",
        json.dumps(
            [
                {
                    "id": "a",
                    "size": 1,
                    "group": "g",
                    "spread_by": "zone",
                    "selector": {"disk": "ssd"},
                    "demand": {"cpu": 0.5, "memory": 2 * GIB},
                }
            ]
        ),
    ],
)
def test_columns_for_rules(read, tmp_path, content):
    spreads = [Spread(group="g"), Spread(group="g", label="zone", even=True)]
    job = Job(
        id="a",
        size=1,
        demand={"cpu": 0.5, "memory": 2 * GIB},
        selector={"disk": "ssd"},
        spread=spreads,
    )
    assert list((found := read(content)).instance.jobs) == [job]
    (hosts := tmp_path / "hosts").write_text(
        "Host,Zone,disk,CPU,capacity:memory,draining\nA,z,ssd,inf,4Gi,yes\n"
    )
    room, labels = {"cpu": float("inf"), "memory": 4 * GIB}, {"zone": "z", "disk": "ssd"}
    expected = Machine(id="A", capacity=room, labels=labels, draining=True)
    assert _files.choose_machines(found, str(hosts), Hints()) == [expected]
