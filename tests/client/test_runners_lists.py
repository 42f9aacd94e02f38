"""What each test runner prints as its list meets what it writes in its report."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from tests.client.test_split import names, split  # noqa: F401
from trimtab._cli import program

SAMPLES = Path(__file__).parent / "samples/runners"
ROOT = Path(__file__).parents[2]


def report(*cases):
    listed = (f'<testcase classname="{c}" name="{n}" time="{t}"/>' for c, n, t in cases)
    return f'<testsuite name="all">{"".join(listed)}</testsuite>'


@pytest.mark.parametrize(
    ("line", "times"),
    [
        ("go.xml --tests go.txt", [10, 10]),
        ("go.xml --tests go.txt --group-by class", [0, 20]),
        ("setup.xml --group-by class", [10, 60]),
        ("monorepo --group-by class --tests monorepo.txt", [90, 90]),
        ("monorepo --group-by file --tests monorepo.txt", [90, 90]),
    ],
)
def test_the_right_times(split, monkeypatch, line, times):  # noqa: F811
    monkeypatch.chdir(SAMPLES)
    split(*line.split())
    assert split.times == times


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (
            "--tests collected.txt",
            ["tests/test_a.py::test_one", r"tests/test_a.py::test_two[caf\xe9]"],
        ),
        ("ctest.xml", ["Math.Add", "parser"]),
        ("ctest.xml --group-by class", ["Math.Add", "parser"]),
        ("setup.xml", ["cart adds", "cart empties", "login works"]),
        ("setup.xml --group-by class", ["cart", "login"]),
    ],
)
def test_the_right_names(split, monkeypatch, line, expected):  # noqa: F811
    monkeypatch.chdir(SAMPLES)
    assert names(split(*line.split())) == expected


JAVA = [("com.shop.CartTest", "adds", 6), ("com.shop.CartTest$Empty", "is", 4)]
JAVA += [("com.shop.MenuTest", "lists", 7), ("com.bar.MenuTest", "lists", 3)]
SOURCES = "".join(
    f"app/src/test/java/com/{n}Test.java\n" for n in ("shop/Cart", "shop/Menu", "bar/Menu")
)
RUST = [("shop::cart", "tests::adds", 10), ("shop", "tests::adds", 5), ("shop", "menu::lists", 5)]


@pytest.mark.parametrize(
    ("cases", "listed", "flags"),
    [
        *((JAVA, SOURCES, flags) for flags in ([], ["--group-by=class"], ["--group-by=file"])),
        *(
            (RUST, "".join(f"{binary} {test}\n" for binary, test, _ in RUST), flags)
            for flags in ([], ["--group-by=class"])
        ),
    ],
)
def test_java_sources_and_nextests_lines_have_their_times(split, tmp_path, cases, listed, flags):  # noqa: F811
    (tmp_path / "report.xml").write_text(report(*cases))
    (tmp_path / "now").write_text(listed)
    split(tmp_path / "report.xml", "--tests", tmp_path / "now", *flags)
    assert split.times == [10, 10] and not split.warnings


@pytest.mark.parametrize(
    ("listed", "words"),
    [
        ("a.py::t\n\n==== ERRORS ====\n__ ERROR collecting b.py __\n", "could not collect"),
        ("==== test session starts ====\n<Module a.py>\n", "--collect-only -q"),
        ("TestA\nok  \tshop\t0.1s\nFAIL\tshop/cart [build failed]\n", "did not build"),
    ],
)
def test_a_list_that_lacks_tests_is_refused(listed, words):
    line = ["split", "--tests", "-", "--runners", "2", "--runner", "1"]
    done = CliRunner().invoke(program, line, input=listed)
    assert done.exit_code == 2 and words in done.stderr


@pytest.mark.slow
def test_the_manuals_recipe_takes_any_id_and_any_number(tmp_path):
    (recipe,) = re.findall(r"^.*pytest @share.txt.*$", (ROOT / "docs/ci.md").read_text(), re.M)[:1]
    recipe = recipe.replace("echo pytest", f"{sys.executable} -m pytest -q -p no:cacheprovider")
    ids = [f"café '{k} {'x' * 1000}" for k in range(150)]
    cases = f"@pytest.mark.parametrize('a', range(150), ids={json.dumps(ids)})"
    test = f"import pytest\n{cases}\ndef test(a): pass\n"
    (tmp_path / "test_a.py").write_text(test)

    def run(script):
        return subprocess.run(["sh", "-ec", script], cwd=tmp_path, capture_output=True, text=True)

    (tmp_path / "share.txt").write_text("")
    assert (empty := run(recipe)).returncode == 0 and not empty.stdout
    run(f"{sys.executable} -m pytest --collect-only -q | grep :: | tail -n 140 > share.txt")
    assert (tmp_path / "share.txt").stat().st_size > 128 << 10
    assert re.findall(r"\d+ passed", run(recipe).stdout) == ["140 passed"]


def yellow(text):
    return f"\x1b[33m\x1b[1m{text}\x1b[0m"


@pytest.mark.parametrize(
    ("lines", "flags", "expected"),
    [
        (
            ["a.py::t", yellow("=== warnings summary ==="), "a::b", yellow("1 test collected")],
            [],
            ["a.py::t"],
        ),
        (["TestA", yellow("ok  \tshop\t0.1s")], [], ["TestA"]),
        ([f"{yellow('shop')} {yellow('cart::adds')}"], ["--group-by=class"], ["shop"]),
    ],
)
def test_colours_in_a_list_make_no_difference(split, tmp_path, lines, flags, expected):  # noqa: F811
    (tmp_path / "now").write_text("\n".join(lines))
    assert names(split("--tests", tmp_path / "now", *flags)) == expected


@pytest.mark.parametrize(
    ("flags", "expected"), [([], ["ExampleX", "TestA"]), (["--group-by=class"], ["shop"])]
)
def test_go_benchmarks_are_left_out(split, tmp_path, flags, expected):  # noqa: F811
    listed = "TestA\nExampleX\nBenchmarkZ\nok  \tshop\t0.1s\nBenchmarkY\nok  \tspeed\t0.1s\n"
    (tmp_path / "now").write_text(listed)
    assert names(split("--tests", tmp_path / "now", *flags)) == expected


SPECS = [("a.spec.ts", "slow", 10), ("b.spec.ts", "one", 5), ("caf\xe9.spec.ts", "two", 5)]
FILES = "/app/a.spec.ts\n/app/b.spec.ts\n/app/cafe\u0301.spec.ts\n"
PLAIN = [("", "slow", 10), ("", "one", 5), ("", "two", 5)]


@pytest.mark.parametrize(
    ("cases", "listed", "flags"),
    [
        (
            SPECS,
            f"yarn run v1.22.19\n$ jest --listTests\n{FILES}Done in 0.5s.\n",
            "--group-by=file",
        ),
        (SPECS, f"\n> shop@1.0.0 test\n> jest --listTests\n\n{FILES}", "--group-by=file"),
        (
            SPECS,
            "Listing tests:\n"
            + "".join(f"  [firefox] \u203a {file}:3:5 \u203a {name}\n" for file, name, _ in SPECS)
            + "Total: 3 tests in 3 files\n",
            "--group-by=file",
        ),
        (
            [("x/a", f"Test{name}", time) for _, name, time in PLAIN],
            "2026/01/01 10:00:00 connecting\nTestslow\nTestone\nTesttwo\nok  \tx/a\t0.002s\n",
            "",
        ),
        (
            PLAIN,
            "Test project /b\n  Test #1: slow\n  Test #2: one\n  Test #3: two\nTotal Tests: 3",
            "",
        ),
        (PLAIN, "slow: test\none: test\ntwo: test\n\n3 tests, 0 benchmarks\n", ""),
        (RUST, "shop::cart:\n    tests::adds\nshop:\n    tests::adds\n    menu::lists\n", ""),
        (
            [("App.T", name, time) for _, name, time in PLAIN],
            "Test run for /a/App.dll\nThe following Tests are available:\n"
            "    App.T.slow\n    App.T.one\n    App.T.two\n",
            "",
        ),
    ],
)
def test_what_a_runner_prints_around_its_list_is_no_test(split, tmp_path, cases, listed, flags):  # noqa: F811
    (times := tmp_path / "times.xml").write_text(report(*cases), "utf-8")
    (tests := tmp_path / "tests").write_text(listed, "utf-8")
    assert len(names(split(str(times), "--tests", str(tests), *flags.split()))) == 3
    assert split.times == [10, 10]
