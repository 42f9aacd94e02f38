"""A plan that is not certified says how near its bounds it is."""

import html

import pytest

from tests.kafka.fakes import paper_cluster
from trimtab._adapters.kafka.proof import proof_of
from trimtab._adapters.kafka.replicas import REPLICAS
from trimtab.v1.model_pb2 import Certificate, Peak

GIB = 2**30
EVEN = {"makespan": 101, "makespan_lower_bound": 100, "epsilon": 0.02, "level": True}
DEAR = {"migration_cost": 89.5 * GIB, "migration_cost_lower_bound": 80.5 * GIB}
# The saving is 10.06%, and "at most 10%" would be false.
OF_COST = (
    "This plan's moves count as 89.5 GiB. The best balance takes at least 80.5 GiB,"
    " so it would save at most 11%."
)
OF_DISKS = (
    "In disks the fullest broker is 7.0% above the proven least, and up to 2.0% is certified."
)


@pytest.mark.parametrize(
    ("fields", "line"),
    [
        (DEAR, OF_COST),
        ({"makespan": 107}, OF_DISKS),
        (DEAR | {"makespan": 107}, f"{OF_DISKS} {OF_COST}"),
        (
            {"peaks": [Peak(resource=REPLICAS, use=0.6, lower_bound=0.5, cap=0.54)]},
            "In counts of replicas the fullest broker is 20.0% above the proven least,"
            " and up to 8.0% is certified.",
        ),
        (
            {"level": False},
            "It is within every cap and its bound on copying, but is not proven level.",
        ),
    ],
)
def test_one_line_says_what_is_missed_and_by_how_much(fields, line):
    first, second, *_ = proof_of(Certificate(**EVEN | fields))
    assert first.startswith("Not certified") and second == line


@pytest.mark.parametrize("fields", [{"certified": True}, DEAR | {"broken_rules": 1}])
def test_a_plan_that_is_certified_or_breaks_rules_has_no_such_line(fields):
    _, *rest = proof_of(Certificate(**EVEN | fields))
    assert rest == ["It is level: no broker can gain by handing replicas to another."]


def test_the_line_is_on_the_terminal_and_in_the_page(plan, tmp_path):
    page = tmp_path / "report.html"
    flags = "--max-bytes=0", "--no-rack-repair", f"--html={page}"
    done = plan(*paper_cluster(60, 6, 3, 0).write(tmp_path), *flags)
    (line,) = (each for each in done.stdout.splitlines() if "above the proven least" in each)
    assert line in html.unescape(page.read_text("utf-8"))
