"""`trimtab pack`, and `split --within`."""

import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from trimtab._cli import program

EXAMPLES = Path(__file__).parents[2] / "examples"
HOSTS = "id,cpu,price\nA,10,1\nB,10,2\nC,10,4\n"


@pytest.fixture
def run(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, code=0, **files):
        for name, text in files.items():
            (tmp_path / name).write_text(text, "utf-8")
        done = CliRunner().invoke(program, [*line.split(), "--server", server.address])
        assert done.exit_code == code, done.output or done.exception
        return done.output if code else done.stdout

    return command


def test_it_says_what_to_switch_off_and_each_budget_on_the_curve_gives_its_price(run, tmp_path):
    line = f"pack {EXAMPLES / 'pods.csv'} -m {EXAMPLES / 'nodes.csv'}"
    said = run(f"{line} --html page")
    assert "Switch off 4 machines, priced at 2.57" in said and "more than 2.57 (73.9%)" in said
    rows = re.findall(r"^ +(\d+) +\d+ +\d+ +([\d.]+) .*%", said, re.MULTILINE)
    assert len(rows) == (tmp_path / "page").read_text().count("<circle") > 3
    for budget, price in rows:
        packing = json.loads(run(f"{line} --budget {budget} --json"))["certificate"]["packing"]
        assert packing["price"] == pytest.approx(float(price))


@pytest.mark.parametrize(
    ("jobs", "hosts"),
    [
        ("id,cpu\nx,6\ny,3\nz,2\n", HOSTS),
        ("id,size\nx,6\ny,3\nz,2\n", "host;capacity;Cost (EUR/h)\nA;10;1,0 €\nB;10;2 €\nC;10;4\n"),
        ("id,demand:cpu\nx,6\ny,3\nz,2\n", "id,capacity:cpu,price\nA,10,$1/h\nB,10,$2/h\n"),
        (
            '[{"id":"x","cpu":6},{"id":"y","cpu":5}]',
            '[{"id":"A","cpu":10,"price":1},{"id":"B","cpu":10,"price":2}]',
        ),
        ("id,cpu\nx,6\ny,5\n", '{"A":{"capacity":{"cpu":9}},"B":{"capacity":{"cpu":9},"price":2}}'),
    ],
)
def test_with_no_placement_it_is_bin_packing(run, jobs, hosts):
    assert "go on 2 machines, at a price of 3." in run("pack jobs -m hosts", jobs=jobs, hosts=hosts)


def test_fill_leaves_headroom_and_drains_no_machine_that_is_above_it(run):
    def after(flags):
        return run(f"pack jobs -m hosts --csv {flags}").split()[1:]

    run("pack jobs -m hosts", jobs="id,cpu,host\nx,5,A\ny,4,A\nz,1,C\n", hosts=HOSTS)
    assert after("") == after("--fill 0.5 --fill cpu=100%") == ["x,A,A", "y,A,A", "z,A,C"]
    assert after("--fill 0.85") == ["x,A,A", "y,A,A", "z,B,C"]


@pytest.mark.parametrize(
    ("flags", "hosts", "words"),
    [
        ("--fill 85", HOSTS, "above 0 and up to 1"),
        ("--fill gpu=0.5", HOSTS, "no machine has 'gpu'"),
        ("", "id,cpu,price\nA,10,1\nB,10,\n", "line 3: the price of 'B' is missing"),
        ("", "id,cpu,price\nA,10,-1\n", "not negative"),
        ("", "id,cpu,price\nA,10,$1\nB,10,€1\n", "both '$' and '€'"),
        ("", "id,cpu,price\nA,10,1k\n", "the price of 'A' is '1k'"),
        ("", "id,cores,price\nA,10,1\n", "no job demands any"),
    ],
)
def test_a_slip_is_named(run, flags, hosts, words):
    assert words in run(f"pack jobs -m hosts {flags}", 2, jobs="id,cpu\nx,6\n", hosts=hosts)


def test_a_job_that_fits_nowhere_is_an_error_unless_it_may_wait(run):
    files = {"jobs": "id,cpu\nx,9\ny,1\n", "hosts": HOSTS}
    assert "--fill" in run("pack jobs -m hosts --fill 0.8", 4, **files)
    assert "1 job waiting" in run("pack jobs -m hosts --fill 0.8 --allow-waiting")


def test_prices_are_not_read_where_they_play_no_part(run):
    assert "Certified" in run(
        "solve jobs -m hosts", jobs="id,size\nx,1\n", hosts="id,price\nA,ask\n"
    )


def test_a_schedule_packs_from_the_command_line(run, name):
    run(f"schedule create {name} jobs -m hosts --pack", jobs="id,cpu,host\nx,5,C\n", hosts=HOSTS)
    assert "1 placed" in run(f"schedule apply {name} --jobs jobs", jobs="id,cpu\nx,5\ny,5\n")
    assert "1 machine empty: A" in run(f"schedule apply {name} --price A=3")
    assert "2 to empty a machine" in run(f"schedule history {name}")


@pytest.mark.parametrize(
    ("times", "within", "runners"),
    [
        ("id,seconds\na,360\nb,360\nc,360\nd,120\n", "10m", 3),
        ("id,duration_ms\na,3000\nb,3000\nc,2000\nd,2000\ne,2000\n", "6s", 2),
        ("id,time\na,1min\nb,1min\n", "60", 2),
    ],
)
def test_split_finds_the_fewest_runners_that_end_in_time(run, times, within, runners):
    assert run(f"split times --within {within}", times=times) == f"{runners}\n"
    for k in range(1, runners + 1):
        share = run(f"split times --within {within} --runner {k}")
        assert share == run(f"split times --runners {runners} --runner {k}")


def test_split_says_when_no_number_of_runners_will_do(run):
    assert "'a' alone takes 90" in run("split times --within 1m", 4, times="id,time\na,90\n")
    assert "needs the tests' times" in run("split --tests list --within 1m", 2, list="a\nb\n")
    assert "such as 10m" in run("split times --within soon", 2)
