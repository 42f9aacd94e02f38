"""A file as people save it reads the same as a clean one, or is refused with its line."""

import contextlib
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trimtab import InvalidArgument, _files
from trimtab._files.source import Hints
from trimtab._files.values import guarded, unguarded
from trimtab.v1.model_pb2 import Job, Machine

CLEAN = "id,size\ncafé,1200.5\nb,7\n"
JOBS = [Job(id="café", size=1200.5), Job(id="b", size=7)]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "input"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return save


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *(CLEAN.encode(name) for name in ("utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n,,\n")),
        *(CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " , ")),
        "Job;Duration (s)\ncafé;1200,5\nb;7\n",
        "sep=;\nNAME;SIZE\ncafé;1.200,5\nb;7",
        '"id","size"\n"café","1,200.5"\n"b","7"\n',
        "Nightly tests\n\nTest,Time\ncafé,1200.5\nb,7\nTotal,1207.5\n",
        "size,note,id\n1200.5,slow,café\n7,,b\n",
        "café,1200.5\nb,7\n",
        '{"café": 1200.5, "b": 7}',
        '[{"ID": "café", "Size": 1200.5}, {"id": "b", "size": 7}]',
        '{"instance": {"jobs": [{"id": "café", "size": 1200.5}, {"id": "b", "size": 7}]}}',
    ],
)
def test_every_spelling_gives_the_same_jobs(saved, content):
    assert list(_files.read_jobs(saved(content), Hints()).instance.jobs) == JOBS


def test_the_optional_columns(saved):
    text = "Job,Duration,Host,Cost,Pin,Eligible\na,5,A,2,Yes,A;B\nb,6,,,,\n"
    content = _files.read_jobs(saved(text), Hints())
    first = Job(id="a", size=5, migration_cost=2, pinned=True, eligible_machines=["A", "B"])
    assert list(content.instance.jobs) == [first, Job(id="b", size=6)]
    assert content.assignment == {"a": "A"}


@pytest.mark.parametrize("corner", ["job", ""])
def test_a_matrix_whose_gaps_mean_cannot_run(saved, corner):
    instance = _files.read_jobs(saved(f"{corner},A,B\nx,1,2\ny,-,4\nz,5,\n"), Hints()).instance
    assert [dict(job.times) for job in instance.jobs] == [{"A": 1, "B": 2}, {"B": 4}, {"A": 5}]
    assert [machine.id for machine in instance.machines] == ["A", "B"]


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("id,size\na,1\nb,fast\n", 3, "'fast'"),
        ("id,size\na,1\nb,-2\n", 3, "negative"),
        ("id,size\na,1\nb,\n", 3, "missing"),
        ("id,size\na,1\n\na,2\n", 4, "also on line 2"),
        ("id,size\n,1\n", 2, "no id"),
        ("id,size\na,1,5\n", 2, "3 cells"),
        ('id,size\n"a,1\nb,2\n', 2, "quote"),
        ("id;size\na;1,200\n", 2, "--decimal"),
        ("id;size\na;1,5\nb;2.5\n", 3, "different decimal marks"),
        ("id,time,duration\na,1,2\n", 1, "--size-column"),
        ("id,size,pin\na,1,maybe\n", 2, "yes or no"),
        ("id,size\nзадача,1\n".encode("cp1251"), 2, "--encoding"),
        ('{\n"a": 1,\n"a": 2\n}', 3, "twice"),
        ('{\n"a": 1,\n"b": NaN\n}', 3, "'b' must have numbers that are finite"),
        ('{\n"a": 1,\n"b": true\n}', 3, "number"),
        ('{\n"a": {"A": 1},\n"b": {"A": true}\n}', 3, "number"),
        ('{"jobs": [],\n"options": {"algorithm": true}}', 2, "true or false"),
        ('{"jobs": [],\n"options": {"time_limit": true}}', 2, "time_limit"),
        ('{\n"a": 1,\n"b": \n}', 4, "not valid JSON"),
        ('{"jobs": [\n{"id": "a", "sise": 1}]}', 2, "'sise'"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_line(saved, content, line, cause):
    with pytest.raises(InvalidArgument, match=f"input, line {line}: .*{cause}"):
        _files.read_jobs(saved(content), Hints())


def test_a_hint_settles_what_is_ambiguous(saved):
    path = saved("id;time;duration\nзадача;1,200;2\n".encode("cp1251"))
    hints = Hints(encoding="cp1251", decimal=",", size_column="time")
    assert list(_files.read_jobs(path, hints).instance.jobs) == [Job(id="задача", size=1.2)]


def test_a_total_of_speeds_is_no_machine_and_neither_is_a_column_of_notes(saved):
    hints = Hints(warn=(said := []).append)
    found = _files.choose_machines(_files.Content(), saved("id,speed\nA,1\nB,2\nTotal,3\n"), hints)
    assert [machine.id for machine in found] == ["A", "B"] and "line 4: skipped" in said.pop()
    instance = _files.read_jobs(saved("job,A,B,Notes\nx,1,2,slow\n"), hints).instance
    assert instance.jobs[0].times == {"A": 1, "B": 2} and "not used: 'Notes'" in said.pop()
    with pytest.raises(InvalidArgument, match="no machine below the header"):
        _files.choose_machines(_files.Content(), saved("id,speed\n"), hints)


@pytest.mark.parametrize(
    "text",
    [
        "Host;Speed\nA;\nB;2,5\n",
        "```csv\nid,speed\nA,\nB,2.5\n```",
        '["A", {"id": "B", "speed": 2.5}]',
    ],
)
def test_a_file_of_machines(saved, text):
    found = _files.choose_machines(_files.Content(), saved(text), Hints())
    assert found == [Machine(id="A"), Machine(id="B", speed=2.5)]


WORDS = ["id", "size", "job", "jobs", "machine", "pin", "null", "2,5", "1.000"]
WORDS += 'abé1-",;\t\n\n{}[]:'
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(WORDS),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(
                ["jobs", "machines", "options", "assignment", "id", "size", "times", "time_limit"]
            ),
            inner,
        )
    ),
    max_leaves=6,
)


@settings(derandomize=True, database=None, deadline=None, max_examples=500)
@given(st.binary() | st.lists(st.sampled_from(WORDS)).map("".join) | JSON.map(json.dumps))
def test_any_file_gives_sound_jobs_or_a_refusal(saved, content):
    path = saved(content)
    for read in (_files.read_assignment, _files.read_delta):
        with contextlib.suppress(InvalidArgument):
            read(path, Hints())
    with contextlib.suppress(InvalidArgument):
        _files.choose_machines(_files.Content(), path, Hints())
    with contextlib.suppress(InvalidArgument):
        jobs = _files.read_jobs(path, Hints()).instance.jobs
        assert all(job.id and 0 <= job.size < float("inf") for job in jobs)
        assert len({job.id for job in jobs}) == len(jobs)


@pytest.mark.parametrize("name", ["=1+1", "@x", "-2", "007", "1e5", "3-4", "MAR1", "true", "'=a"])
def test_an_id_that_a_spreadsheet_would_change_is_guarded_and_comes_back(name):
    assert guarded(name) == f"'{name}"
    assert unguarded(guarded(name)) == name
