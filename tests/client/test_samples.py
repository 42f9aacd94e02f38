"""Samples in the library, in files, and in `schedule report` and `replay`."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import trimtab
from tests import loads
from trimtab._batch import delta_of
from trimtab._cli import program
from trimtab._features import fields_beyond
from trimtab._files import has_samples_over_time, read_samples
from trimtab._files.source import Hints
from trimtab._reports import columns_in


def columns(batch):
    return {name: rest for name, *rest in columns_in(delta_of(batch).report)}


def test_dicts_lists_and_arrays_make_the_same_report():
    wanted = {"": [{"a": 1, "b": 2}, False], "cpu": [{"b": 3}, True]}
    for sizes, cpu, ids in (
        ({"a": 1, "b": np.float32(2)}, {"b": 3}, None),
        ([1, 2], [None, 3], iter("ab")),
        (np.array([1, 2]), np.array([np.nan, 3]), np.array(["a", "b"])),
        (np.array([1.0, 2.0]), {"a": None, "b": 3}, ["a", "b"]),
    ):
        assert columns(trimtab.Batch().report(sizes, {"cpu": cpu}, ids=ids, exact="cpu")) == wanted


def test_in_a_batch_the_later_change_wins():
    batch = trimtab.Batch().report({"a": 1, "b": 1, "c": 1, "d": 1}, {"cpu": {"b": 1}})
    batch.report({"a": 2}).resize({"b": 5}).remove("c").pin("d")
    assert columns(batch) == {"": [{"a": 2, "d": 1}, False], "cpu": [{"b": 1}, False]}
    with pytest.raises(trimtab.InvalidArgument, match="both exact and not"):
        batch.report({"a": 2}, exact=True)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "nothing to report"),
        ({"sizes": [1]}, "`ids`"),
        ({"sizes": [1], "ids": ["a", "b"]}, "1 values for 2 ids"),
        ({"sizes": [1, 2], "ids": ["a", "a"]}, "same id"),
        ({"sizes": np.ones((1, 1)), "ids": ["a"]}, "one dimension"),
        ({"sizes": {"a": "much"}}, "job 'a' must be a number"),
        ({"sizes": {"a": 1}, "ids": ["b"]}, "'a' has a sample"),
        ({"sizes": {1: 1}}, "must be a string, not 1"),
        ({"sizes": [1, 2], "ids": {"a", "b"}}, "a set has none"),
        ({"demands": {"a": 1}}, "`ids`"),
        ({"demands": {"": {"a": 1}}}, "needs a name"),
        ({"sizes": {"a": 1}, "exact": ["disk"]}, "'disk' is to be exact"),
    ],
)
def test_a_bad_call_says_what_is_wrong(given, words):
    with pytest.raises(trimtab.InvalidArgument, match=words):
        trimtab.Batch().report(**given)


def test_a_report_is_not_sent_to_a_server_that_would_drop_it():
    delta = delta_of(trimtab.Batch().report({"a": 1}))
    assert list(fields_beyond(delta, {"rules", "motion"})) == ["report"]


def prometheus(*series, kind="matrix"):
    return json.dumps({"status": "success", "data": {"resultType": kind, "result": series}})


OVER_TIME = {
    "long": "time,job,cpu\n10,a,3\n2,a,1\n2,b,2.5\n10,b,\n",
    "long with dates": "vm;Date;value\na;2025-01-02;3\na;2025-01-01;1\nb;2025-01-01;2,5\n",
    "wide": "Time,a,b\n23:55,1,2.5\n00:00,3,NaN\n",
    "wide with more": "a,b,Total,date,notes\n1,2.5,3.5,1 May,ok\n3,,3,2 May,\n4,2.5,6.5,Total,\n",
    "by job": "id,00:00,00:05,00:10\na,1,3,\nb,2.5,-,\n",
    "records": '[{"t":1,"id":"a","size":1},{"t":1,"id":"b","size":2.5},{"t":2,"id":"a","size":3}]',
    "prometheus": prometheus(
        {"metric": {"pod": "a"}, "values": [[60, "1"], [120, "3"]]},
        {"metric": {"pod": "b"}, "values": [[60, "2.5"], [120, "NaN"]]},
    ),
}


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def save(text, name="samples"):
        (tmp_path / name).write_text(text)
        return name

    return save


@pytest.mark.parametrize("text", [*OVER_TIME.values(), "id,t1,t2,t3\na,1,3,\nb,2.5,-,\n"])
def test_every_layout_gives_the_same_samples(saved, text):
    frames = read_samples(saved(text), Hints()).frames.values()
    assert list(frames) == [{"": {"a": 1, "b": 2.5}}, {"": {"a": 3}}]
    assert has_samples_over_time("samples", Hints()) == (text in OVER_TIME.values())


@pytest.mark.parametrize(
    "text", ["time,id\n1,a\n2,b\n", "test,time,machine\na,1,A\n", "a,1\nb,2\n"]
)
def test_a_file_of_jobs_is_not_taken_for_samples_over_time(saved, text):
    assert not has_samples_over_time(saved(text), Hints())
    assert read_samples("samples", Hints()).frames[""][""]["a"] == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,id,size\n1,a,1\n1,a,2\n", "line 3: job 'a' at 1 is also on line 2"),
        ("time,a,a\n1,1,2\n", "column 3 needs a job's id of its own"),
        ("time,a,b\n1,1,2\n2,1,-2\n", "line 3: the sample of 'b' must be finite"),
        ("time,a,b\n1,#DIV/0!,2\n2,1,2\n3,1,2\n", "line 2: the sample of 'a' is '#DIV/0!'"),
        ("id,p,q\na,1,2\n", "give --size-column"),
        ("id,size\na,\n", "no samples"),
        ('{"status":"error","errorType":"bad_data","error":"parse error"}', "failed: parse error"),
        (prometheus(), "no series"),
        (prometheus({"metric": {"pod": "a", "node": "n"}}), "--label.*'node', 'pod'"),
        (prometheus(*[{"metric": {"pod": "a"}, "value": [1, "1"]}] * 2), r"sum by \(pod\)"),
        (prometheus({"metric": {"pod": "a"}, "value": [1, "+Inf"]}), "'a' must be finite"),
        (prometheus({"metric": {"pod": "a"}, "value": 1}), "a time and a value"),
        (prometheus(1, "2", kind="scalar"), "a series for each job"),
    ],
)
def test_a_bad_file_names_its_fault(saved, text, words):
    with pytest.raises(trimtab.InvalidArgument, match=words):
        read_samples(saved(text), Hints())


@pytest.fixture
def run(server):
    def command(line, code=0):
        done = CliRunner().invoke(program, [*line.split(), "--server", server.address])
        assert done.exit_code == code, done.output or done.exception
        return done.output

    return command


def test_schedule_report_takes_a_table_and_queries(client, name, saved, run):
    hosts = {"A": {"capacity": {"mem": 2**32, "cpu": 9}}}
    schedule = client.create_schedule(name, {"a": 1, "b": 1}, hosts)
    saved("id,size,mem (GiB)\na,4,1\nb,,2\n")
    saved(prometheus({"metric": {"pod": "b", "n": "1"}, "value": [5.5, "3"]}, kind="vector"), "cpu")
    run(f"schedule report {name} samples --demand cpu=cpu --label pod --exact mem")
    found = {each.id: (each.size, each.demand) for each in schedule.get().instance.jobs}
    assert found == {"a": (4, {"mem": 2**30}), "b": (1, {"mem": 2**31, "cpu": 3})}
    assert "loads of 2 jobs reported" in run(f"schedule history {name}")
    assert "at 2 times" in run(f"schedule report {name} {saved(OVER_TIME['wide'])}", 2)
    assert "no job or machine has 'CPU'" in run(
        f"schedule report {name} --demand CPU=cpu --label pod", 2
    )
    saved("id,memory\na,1\n")
    assert "'memory' is read as sizes" in run(f"schedule report {name} samples --dry-run")
    saved("id,size\nA-0,1\n")
    assert "no sample is of a known job" in run(f"schedule report {name} samples", 2)


def test_a_reported_size_counts_against_a_limit_on_sizes(client, name, saved, run):
    saved("id,size\na,4\n", "jobs")
    saved("id,capacity:size\nA,10\n", "hosts")
    run(f"schedule create {name} jobs -m hosts")
    run(f"schedule report {name} {saved('a,7')} --exact size")
    assert client.schedule(name).get().instance.jobs[0].demand == {"size": 7}


@pytest.mark.parametrize("kind", [loads.spiky, loads.passing])
def test_replay_shows_what_a_schedule_does_with_reports(saved, run, tmp_path, kind):
    samples = kind(np.random.default_rng(0), 60)[::4]
    rows = [f"{t},j{j},m{j % 4 + 1},{samples[t, j]}" for t, j in np.argwhere(samples >= 0)]
    saved("\n".join(["time,id,machine,size", *rows]))
    said = run("replay samples --html page")
    assert "with forecasts" in said and "Moves over time" in said
    assert (tmp_path / "page").read_text().count("<svg") == 2
    lines = [json.loads(line) for line in run("replay samples --json").splitlines()]
    ours, theirs = (
        sum(line[key]["moves"] for line in lines) for key in ("withForecasts", "without")
    )
    assert len(lines) == len(samples) - 1 and 0 < ours < theirs
    if kind is loads.spiky:
        still = [np.bincount(np.arange(60) % 4, row) for row in samples[1:]]
        peaks = [line["neverMoving"]["peak"] for line in lines]
        assert peaks == pytest.approx([each.max() / each.mean() for each in still])


def test_replay_of_samples_keeps_the_rules_of_a_file_of_jobs(saved, run):
    saved("id,size,machine,pinned\na,1,m1,yes\nb,1,m1,yes\n", "jobs")
    lines = run(f"replay jobs -m 2 --samples {saved(OVER_TIME['wide'])} --json").splitlines()
    assert json.loads(lines[-1])["without"] == {"moves": 0, "peak": 2}
    assert "--samples" in run("replay jobs --html page", 2)
