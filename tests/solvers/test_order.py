"""The waves in which moves are made."""

import numpy as np
import pytest

from trimtab_solvers import Options, Problem, solve
from trimtab_solvers._algorithms.library import ask
from trimtab_solvers._model.rules import allowing, is_legal
from trimtab_solvers._run.order import order


@pytest.mark.parametrize("demand", [1e-3, 0.03, 0.05, 1, 6, 10])
def test_what_is_legal_beside_an_overfilled_machine_has_an_order(demand):
    problem = Problem.identical([4, 8], 2).with_rules(
        demands={"disk": [demand, 4e12]}, capacities={"disk": [1e12, 1e12]}
    )
    question = ask(problem, [0, 1], Options())[0]
    home = np.array([0, 1], np.int32)
    both = np.ones(2, np.int32)
    assert is_legal(allowing(question.rules, home), both) == (demand < 0.04)
    # Even a plan that is not legal gets its waves, rather than a loop without end.
    waves, stops = order(question.model, question.rules, both, question.forced_off, 0)
    assert (waves.tolist(), stops.tolist()) == ([0, -1], [-1, -1])


def test_forced_moves_count_against_a_machine_that_is_still_there(client, name):
    homes = {f"j{k}": "A" for k in range(4)}
    schedule = client.create_schedule(
        name, dict.fromkeys(homes, 0), list("ABCDE"), homes, moves_per_machine=1
    )
    elsewhere = {
        job: {"size": 0, "eligible_machines": [to]} for job, to in zip(homes, "BCDE", strict=True)
    }
    assert sorted(move.wave for move in schedule.add(elsewhere).moves) == [0, 1, 2, 3]
    # Nothing comes out of a machine that is gone, so its jobs do not queue for it.
    lost = solve(Problem.identical([1] * 4, 4), [9] * 4, Options(moves_per_machine=1))
    assert lost.waves.tolist() == [0] * 4
