"""A limit that a table states is kept or refused, and a file that is too large is refused soon."""

import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from click.testing import CliRunner

from tests.client.test_formats import read, sizes, workbook  # noqa: F401
from trimtab._cli import program

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture
def reoptimize(server, tmp_path):
    def run(jobs, machines):
        """Each is a sample's name, a count, or a file's text."""
        paths = []
        for name, given in (("jobs", jobs), ("machines", machines)):
            if "\n" in given:
                (tmp_path / name).write_text(given)
            paths.append(
                tmp_path / name if "\n" in given else given if given.isdigit() else SAMPLES / given
            )
        words = ["reoptimize", str(paths[0]), "-m", str(paths[1]), "--json"]
        return CliRunner().invoke(program, [*words, "--server", server.address])

    return run


def places(done):
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)["assignment"]


def test_a_unit_in_the_title_of_the_sizes_counts_against_their_limit(reoptimize):
    assert list(places(reoptimize("size-jobs.csv", "size-hosts.csv")).values()).count("h2") == 1
    plain = reoptimize("size-jobs.csv", "id,capacity:size\nh1,256\nh2,64\n")
    assert list(places(plain).values()).count("h2") == 1


@pytest.mark.parametrize(
    ("jobs", "machines", "titles"),
    [
        ("unit-jobs.csv", "unit-hosts.csv", ["'ram'", "'ram (GB)'"]),
        ("id,size,host\na,48,h1\n", "size-hosts.csv", ["'size'", "'size (GB)'"]),
        ("id,size (s),host\na,48,h1\n", "size-hosts.csv", ["'size (s)'", "'size (GB)'"]),
        ("id,size,RAM (GB),host\na,1,48,h1\n", "unit-hosts.csv", ["'RAM (GB)'", "'ram (GB)'"]),
    ],
)
def test_a_limit_that_would_be_dropped_is_refused_with_both_titles(
    reoptimize, jobs, machines, titles
):
    done = reoptimize(jobs, machines)
    assert done.exit_code == 2 and all(title in done.stderr for title in titles)


def test_a_limit_that_is_nowhere_near_the_demands_gets_a_warning(reoptimize):
    assert "check the units" in reoptimize("unit-jobs.csv", "id,ram\nh1,9e9\nh2,9e9\n").stderr


@pytest.mark.parametrize("machines", ["case-hosts.csv", "id\nesx01.example.org\nesx02\n"])
def test_a_machine_that_is_spelled_otherwise_is_matched_with_a_warning(reoptimize, machines):
    done = reoptimize("case-jobs.csv", machines)
    assert not json.loads(done.stdout)["moves"] and "'ESX01', which is taken as" in done.stderr


def test_a_cell_may_list_several_groups(reoptimize):
    found = places(reoptimize("groups.csv", "2"))
    assert found["a"] != found["b"]


@pytest.mark.parametrize(("each", "fits"), [("1Gi", False), ("1G", True)])
def test_beside_gi_a_g_is_a_thousand_million(reoptimize, each, fits):
    jobs = "id,size,demand:ram,host\n" + "".join(f"j{k},1,{each},h\n" for k in range(16))
    done = reoptimize(jobs, "id,ram\nh,16G\n")
    assert (json.loads(done.stdout)["certificate"]["brokenRules"] == "0") == fits


def test_exact_figures_of_du_keep_a_folders_own_files(read):  # noqa: F811
    found = sizes(read("450000\tdata/a\n450000\tdata/b\n1000000\tdata\n"))
    assert found == {"data/a": 450_000, "data/b": 450_000, "data": 100_000}


def with_sheet(rows, repeats):
    """A workbook whose sheet has these rows again and again."""
    with zipfile.ZipFile(io.BytesIO(workbook(S=[["id", "size"]]))) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    head, tail = parts.pop(sheet := "xl/worksheets/sheet1.xml").split(b"</sheetData>")
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        for name, content in parts.items():
            book.writestr(name, content)
        with book.open(sheet, "w") as file:
            for part in (head, *[rows] * repeats, b"</sheetData>" + tail):
                file.write(part)
    return data.getvalue()


LARGE = {
    "2,000,100 rows": lambda: b"id,size\n" + b"job,1\n" * 6_000_000,
    "256 MiB unpacked": lambda: with_sheet(b" " * 2**20, 300),
    "limit is 2,000,100 rows": lambda: with_sheet(b"<row/>" * 100_000, 30),
    "20,000,000 cells": lambda: with_sheet(b'<row><c r="XFD1"><v>1</v></c></row>', 2000),
}


@pytest.mark.slow
@pytest.mark.parametrize("limit", LARGE)
def test_a_file_past_a_limit_is_refused_in_little_memory(tmp_path, limit):
    (tmp_path / "jobs").write_bytes(LARGE[limit]())
    # A shell sets the cap, since Python code between fork and exec is not safe beside gRPC.
    capped = ["sh", "-c", f'ulimit -d {2**20} && exec "$@"', "sh"]
    command = [sys.executable, "-m", "trimtab", "solve", tmp_path / "jobs", "-m", "2"]
    done = subprocess.run([*capped, *command], capture_output=True, text=True)
    assert done.returncode == 2 and limit in done.stderr, done.stderr


@pytest.mark.parametrize(
    ("asked", "had", "room"),
    [
        ("MB/s", "Mb/s", 80),
        ("MB/s", "Mbps", 80),
        ("Gbps", "mbps", 10_000),
        ("Mb/s", "MB/s", 1.25),
        ("cores", "millicores", 10_000),
        ("millicores", "vCPU", 0.01),
        ("kW", "W", 10_000),
    ],
)
def test_a_capacity_in_another_unit_holds_just_what_it_says(reoptimize, asked, had, room):
    jobs = f"id,size,demand:x ({asked}),machine\n" + "".join(f"j{k},1,1,large\n" for k in range(30))
    done = reoptimize(jobs, f"id,capacity:x ({had})\nsmall,{room}\nlarge,{3 * room}\n")
    assert list(places(done).values()).count("small") in (9, 10)  # Both are within epsilon.


def test_units_that_differ_and_cannot_be_converted_are_both_named(reoptimize):
    for had, code in (("Mbps", 2), ("horses", 0)):
        done = reoptimize(
            "id,size,demand:x (kW),machine\na,1,1,h\n", f"id,capacity:x ({had})\nh,2\n"
        )
        assert done.exit_code == code and "x (kW)" in done.stderr and f"x ({had})" in done.stderr
