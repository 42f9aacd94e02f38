"""`trimtab split`: no test is left out or run twice, and no time is lost."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from trimtab._cli import program

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture
def split(server):
    def run(*words, runners=2):
        """Each runner's names. `times` and `warnings` have what was said beside them."""
        flags = [*map(str, words), "--server", server.address, "--runners", str(runners)]
        done = [
            CliRunner().invoke(program, ["split", *flags, f"--runner={k + 1}"])
            for k in range(runners)
        ]
        assert all(each.exit_code == 0 for each in done), done[0].output
        run.times = sorted(float(re.search(r"take (\S+)\. ", each.stderr)[1]) for each in done)
        run.warnings = done[0].stderr.count("warning:")
        return [each.stdout.splitlines() for each in done]

    return run


def names(shares):
    return sorted(name for share in shares for name in share)


@pytest.mark.parametrize(
    ("line", "times"),
    [
        ("nested.xml --group-by class --tests nested.txt", [109, 111]),
        ("nested.xml --group-by class", [109, 111]),
        ("subtests.xml --group-by class", [100, 100]),
        ("subtests.xml", [100, 100]),
        ("setup.xml --group-by class", [68, 72]),
        ("absolute.xml --group-by file --tests absolute.txt", [9, 9]),
    ],
)
def test_the_right_times(split, monkeypatch, line, times):
    monkeypatch.chdir(SAMPLES)
    shares = split(*line.split())
    assert split.times == times and not split.warnings
    assert not any("$" in name or "/case" in name for name in names(shares))


def test_an_inherited_test_belongs_to_the_file_that_runs_it(split):
    files = [f"tests/test_{name}.py" for name in ("gpu", "my", "pg")]
    assert names(split(SAMPLES / "inherited.xml", "--group-by=file")) == files
    ids = [files[0], f"{files[1]}::TestMy::test_roundtrip", f"{files[2]}::TestPg::test_roundtrip"]
    assert names(split(SAMPLES / "inherited.xml")) == ids


def test_an_odd_time_and_a_nameless_case_get_warnings(split):
    assert len(names(split(SAMPLES / "odd-times.xml", runners=1))) == 3
    assert split.times == [3] and split.warnings == 2


def test_windows_paths_match_on_a_unique_ending(split, tmp_path):
    report = (
        (SAMPLES / "absolute.xml").read_text().replace("/home/ci/app/tests/", "C:\\ci\\tests\\")
    )
    (tmp_path / "r.xml").write_text(report)
    (tmp_path / "now").write_text(
        ".\\tests\\ATest.php\ntests/BTest.php\n./tests/BTest.php\ntests/CTest.php"
    )
    shares = split(tmp_path / "r.xml", "--group-by=file", "--tests", tmp_path / "now")
    assert [".\\tests\\ATest.php"] in shares and split.times == [9, 9]


@pytest.mark.parametrize("content", [None, "folder", "", "{}", "<testsuites/>"])
def test_with_no_times_yet_the_split_is_by_count(split, tmp_path, content):
    if content == "folder":
        (tmp_path / "times").mkdir()
    elif content is not None:
        (tmp_path / "times").write_text(content)
    (tmp_path / "now").write_text("a\nb\nc\nd\n")
    assert names(split(tmp_path / "times", "--tests", tmp_path / "now")) == list("abcd")
    assert split.times == [2, 2] and split.warnings


def test_a_summary_beside_the_reports_is_skipped(split, tmp_path):
    shutil.copy(SAMPLES / "setup.xml", tmp_path)
    (tmp_path / "failsafe-summary.xml").write_text(
        '<failsafe-summary result="0"></failsafe-summary>'
    )
    assert len(names(split(tmp_path, "--group-by=class"))) == 4 and split.times == [68, 72]


SUITE = {
    "base.py": "class Shared:\n    def test_shared(self): pass\n\ndef test_imported(): pass\n",
    "test_pg.py": "from base import *\nclass TestPg(Shared):\n"
    "    class TestInner:\n        def test_deep(self): pass\n",
    "test_my.py": "import base\nclass TestMy(base.Shared):\n    def test_own(self): assert 0\n",
    "test_gpu.py": "import pytest\npytest.skip('none', allow_module_level=True)\n",
    "v1.2/test_cases.py": "import pytest\n"
    "@pytest.mark.parametrize('x', ['a::b', 'c d', 'e/f.py', '[g]'])\ndef test_x(x): pass\n",
}


def run_pytest(folder, *words):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-p",
        "no:cacheprovider",
        "-o",
        "junit_family=xunit1",
    ]
    env = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    subprocess.run(
        [*command, "--junitxml=out.xml", *words], cwd=folder, env=env, capture_output=True
    )
    cases = ElementTree.parse(folder / "out.xml").iter("testcase")
    return [(case.get("classname"), case.get("name")) for case in cases]


@pytest.mark.parametrize("flags", [[], ["--group-by=class"], ["--group-by=file"]])
@pytest.mark.slow
def test_real_pytest_runs_each_test_once(split, tmp_path, flags):
    for name, code in SUITE.items():
        (path := tmp_path / "tests" / name).parent.mkdir(exist_ok=True)
        path.write_text(code)
    (tmp_path / "pytest.ini").write_text("[pytest]\n")
    whole = run_pytest(tmp_path)
    shares = split(tmp_path / "out.xml", *flags)
    ran = [case for share in shares if share for case in run_pytest(tmp_path, *share)]
    assert len(whole) == 10 and sorted(ran) == sorted(whole)


GO_TESTS = """package shop

import "testing"

func TestTable(t *testing.T) {
    for _, name := range []string{"a", "b/c", "d e"} {
        t.Run(name, func(t *testing.T) { t.Run("deep", func(*testing.T) {}) })
    }
}
func TestTableTwo(t *testing.T) { t.Run("x", func(t *testing.T) { t.Parallel() }) }
func TestOne(*testing.T) {}
"""


def run_go(folder, *words):
    command = ["go", "test", "-v", "-count=1", *words]
    said = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    return re.findall(r"--- PASS: (\S+) \(([\d.]+)s\)", said)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("go"), reason="Go is not installed")
def test_real_go_test_runs_each_subtest_once(split, tmp_path):
    (tmp_path / "go.mod").write_text("module shop\n")
    (tmp_path / "shop_test.go").write_text(GO_TESTS)
    whole = run_go(tmp_path)
    cases = "".join(f'<testcase classname="shop" name="{name}" time="{s}"/>' for name, s in whole)
    (tmp_path / "out.xml").write_text(f'<testsuite name="shop">{cases}</testsuite>')
    ran = []
    for share in filter(None, split(tmp_path / "out.xml")):
        tests = "|".join(name.partition("::")[2] for name in share)
        ran += run_go(tmp_path, "-run", f"^({tests})$")
    assert len(whole) == 10 and sorted(name for name, _ in ran) == sorted(name for name, _ in whole)


def test_a_dotted_name_is_found_among_the_files_at_hand(split, tmp_path, monkeypatch):
    wanted = ["tests/Test_cap.py::t", "tests/test_m.py::lower::t", "tests/v1.2/test_v.py::t"]
    monkeypatch.chdir(tmp_path)
    Path("tests/v1.2").mkdir(parents=True)
    cases = ""
    for name in wanted:
        Path(name.partition("::")[0]).touch()
        dotted = re.sub("/|::", ".", name.removesuffix("::t").replace(".py", ""))
        cases += f'<testcase classname="{dotted}" name="t" time="1"/>'
    Path("r.xml").write_text(f'<testsuite name="pytest">{cases}</testsuite>')
    assert names(split("r.xml")) == wanted
