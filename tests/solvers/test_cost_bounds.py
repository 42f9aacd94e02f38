"""Bounds on the cost where zones and broken rules meet."""

import numpy as np
import pytest

from tests.legality import Cluster
from tests.small_clusters import judge
from trimtab_solvers import Options, Problem, Spread
from trimtab_solvers._algorithms.library import ask
from trimtab_solvers._bounds.rules import rule_costs_of
from trimtab_solvers._model.rules import allowing


@pytest.mark.slow
def test_the_cost_bound_of_level_spares_the_machine_that_saves_most_in_its_zone(client):
    hosts = {host: {"labels": {"zone": zone}} for host, zone in zip("ABCD", "xxyy", strict=True)}
    cluster = Cluster(hosts, {}, {f"j{k}": host for k, host in enumerate("AABCCC")})
    for k, (size, group) in enumerate(zip((4, 1, 3, 3, 1, 1, 3, 1), "---gh-gh", strict=True)):
        spread = [{"group": group, "label": "zone"}] if group != "-" else []
        cluster.jobs[f"j{k}"] = {"size": size, "spread": spread}
    options = {"epsilon": 0.05, "level": True, "moves_per_machine": 0}
    reply = client.reoptimize(cluster.jobs, hosts, cluster.before, **options)
    judge(cluster, reply.moves, reply.certificate, options)
    assert reply.certificate.migration_cost_lower_bound == 1


def test_the_cost_of_a_broken_spread_leaves_out_what_is_put_up_with():
    problem = Problem.identical([1] * 4, 3).with_rules(spreads=[Spread([3]), Spread(range(4))])
    question = ask(problem, [0] * 4, Options())[0]
    two_may_stay = allowing(question.rules, np.array([0, 0, 1, 2], np.int32))
    # Job 3 is counted under its first spread, and may be one of the two that leave.
    assert rule_costs_of(question.model, two_may_stay, 1.0).zone_cost == 1
