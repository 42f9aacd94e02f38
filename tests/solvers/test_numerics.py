"""Bounds in exact arithmetic, on numbers that span many orders of magnitude."""

import itertools
import math
import shutil
import subprocess
import sys
from fractions import Fraction

import numba
import numpy as np
import pytest

from tests.oracle import KINDS, Case
from tests.solvers.test_contract import FITS, ROUNDS
from tests.solvers.test_engines import COST_ENGINES, begin, with_an_optimum
from trimtab_solvers import Algorithm, Options, Problem, StopReason, solve
from trimtab_solvers._model.job_lists import enlarged, job_lists, relist
from trimtab_solvers._model.names import bound_figure
from trimtab_solvers._model.numerics import FalseBound, by_rising_ratio, running_sums, sum_by
from trimtab_solvers._run.certificate import Figures, certify

CONTRACT = 1 + Fraction(1, 10**9)
WIDE_COSTS = [0, 1e-6, 1, 4, 5, 28, 1e6, 1e12, 1e15]


def wide_case(rng, kind):
    m, n = int(rng.integers(2, 4)), int(rng.integers(2, 7))

    def numbers(*shape):
        return rng.integers(1, 10, shape) * 10.0 ** (
            rng.integers(-1, 2, shape) * rng.choice([0, 1, 7])
        )

    sizes = numbers(n)
    speeds = (
        10.0 ** (rng.integers(0, 2, m) * rng.choice([0.3, 15])) if kind == "uniform" else np.ones(m)
    )
    times = numbers(n, m) if kind == "unrelated" else sizes[:, None] / speeds
    for row in times if kind in ("restricted", "graph") else []:
        row[rng.permutation(m)[2:]] = math.inf
    case = Case(times, rng.integers(0, m, n), rng.choice(WIDE_COSTS, n) * rng.choice([1, 1.1], n))
    case.uniform = (sizes, speeds) if kind in ("identical", "uniform") else None
    return case


def exactly(case, assignment):
    loads = [Fraction(0)] * case.times.shape[1]
    for j, i in enumerate(assignment):
        loads[i] += Fraction(case.times[j, i])
    return max(loads), sum(
        map(Fraction, case.costs[np.array(assignment) != case.previous]), Fraction(0)
    )


def exact_truth(case):
    """OPT, and the least cost of reaching it."""
    choices = [np.flatnonzero(np.isfinite(row)) for row in case.times]
    return min(exactly(case, each) for each in itertools.product(*choices))


@pytest.mark.parametrize(("algorithm", "kind"), [(a, k) for a in FITS for k in FITS[a]])
def test_no_bound_is_false_and_no_promise_broken(algorithm, kind):
    for seed in range(ROUNDS):
        rng = np.random.default_rng([seed, KINDS.index(kind)])
        case = wide_case(rng, kind)
        print(seed, case)
        options = Options(algorithm=algorithm, epsilon=rng.choice([1e-10, 0.05, 0.3]))
        solution = solve(case.problem(), case.previous, options)
        (opt, least), proof = exact_truth(case), solution.certificate
        assert proof.stop_reason is StopReason.FINISHED
        assert Fraction(proof.makespan_lower_bound) <= opt * CONTRACT
        assert Fraction(proof.migration_cost_lower_bound) <= least * CONTRACT
        if algorithm not in (Algorithm.A_UM, Algorithm.A_RES):
            assert exactly(case, solution.assignment)[1] <= least * CONTRACT


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("engine", COST_ENGINES)
def test_no_engine_proves_a_false_cost(engine, kind):
    for seed in range(ROUNDS):
        case = wide_case(np.random.default_rng([seed, KINDS.index(kind)]), kind)
        print(seed, case)
        run, forced_cost = with_an_optimum(case)
        COST_ENGINES[engine](run, run.limit_at(run.upper))
        assert Fraction(forced_cost + run.cost_lower) <= exact_truth(case)[1] * CONTRACT


@pytest.mark.parametrize("algorithm", [Algorithm.AUTOMATIC, Algorithm.A_ID, Algorithm.LP_ROUNDING])
def test_a_planted_optimum_is_never_ruled_out(algorithm):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        m = int(rng.integers(3, 30))
        each = int(rng.integers(3, 12))
        scale = rng.choice([1e-7, 0.1, 1e9])
        cuts = np.sort(rng.integers(0, 10_000, (m, each - 1)))
        sizes = np.diff(cuts, prepend=0, append=10_000).ravel() * scale
        planted = np.arange(m).repeat(each)
        previous = np.where(rng.random(m * each) < 0.9, planted, rng.integers(0, m, m * each))
        costs = np.where(previous == planted, rng.choice(WIDE_COSTS, m * each), 3)
        problem = Problem.identical(sizes, m).with_rules(migration_costs=costs)
        proof = solve(problem, previous, Options(algorithm=algorithm, time_limit=0.3)).certificate
        assert proof.makespan_lower_bound <= 10_000 * scale * (1 + 1e-9)
        assert proof.migration_cost_lower_bound <= costs[previous != planted].sum()


def test_a_million_tenths_do_not_drift_past_their_grain():
    previous = np.arange(1_000_000) // 4
    previous[4] = 0
    problem = Problem.identical(np.full(len(previous), 0.1), 250_000)
    proof = solve(problem, previous, Options(epsilon=0)).certificate
    assert proof.certified and proof.migration_cost == 1
    assert proof.makespan == pytest.approx(0.4) == proof.makespan_lower_bound


@pytest.mark.parametrize("algorithm", [Algorithm.LP_ROUNDING, Algorithm.A_UM])
def test_the_linear_programmes_take_long_sums_of_tenths(algorithm):
    problem = Problem.identical(np.full(200_000, 0.1), 2)
    options = Options(algorithm=algorithm, time_limit=1)
    assert solve(problem, np.arange(200_000) % 2, options).certificate.makespan == pytest.approx(
        10_000
    )


def test_compensated_sums_are_the_nearest_floats():
    values = np.random.default_rng(0).lognormal(0, 10, 100_000)
    assert sum_by(np.zeros(len(values), np.int32), values, 1)[0] == math.fsum(values)
    assert running_sums(values)[-1] == math.fsum(values)


def test_a_bound_above_a_plan_in_hand_is_reported_and_not_kept():
    run, _ = begin(Case(np.ones((4, 2)), np.array([0, 0, 0, 1]), np.ones(4)))
    with pytest.warns(FalseBound):
        run.raise_lower(3.5, "a mistake")
    run.raise_lower(3, "a subtler mistake")
    with pytest.warns(FalseBound):
        run.offer(np.array([0, 0, 1, 1], np.int32))
    with pytest.warns(FalseBound):
        run.raise_cost_bound(2.5, 2)
    assert run.lower <= 2 and run.cost_lower <= 1
    with pytest.warns(FalseBound):
        assert not certify(Figures(2.0, 3.0, "a mistake"), 0.0, ()).certified


def python(code, folder=None):
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.slow
def test_a_cached_kernel_follows_a_change_to_its_helper(tmp_path, monkeypatch):
    from trimtab_solvers._model import jit, shipped

    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (tmp_path / "package/model").mkdir(parents=True)
    for module in (jit, shipped):
        shutil.copy(module.__file__, tmp_path / "package/model")
    kernel = "from .model.jit import kernel\nfrom .one import one\n@kernel\ndef f(): return one()"
    (tmp_path / "package/outer.py").write_text(kernel)
    for value in ("1", "22"):
        helper = f"from .model.jit import helper\n@helper\ndef one(): return {value}"
        (tmp_path / "package/one.py").write_text(helper)
        assert python("from package.outer import f; print(f())", tmp_path) == value
    assert list(tmp_path.rglob("outer.*.nbi"))


@pytest.mark.slow
def test_a_callers_own_highs_may_use_other_threads():
    code = """if True:
        import highspy
        from trimtab_solvers import Algorithm, Options, Problem, solve
        def own():
            highs = highspy.Highs()
            highs.setOptionValue("output_flag", False), highs.setOptionValue("threads", 3)
            highs.addVar(0, 1)
            return highs.run().name
        ours = Options(algorithm=Algorithm.LP_ROUNDING)
        first, solution = own(), solve(Problem.identical([3, 2, 2], 2), [0] * 3, ours)
        print(first, solution.certificate.stop_reason.name, own())
    """
    assert python(code) == "kOk FINISHED kOk"


@pytest.mark.slow
def test_a_start_and_a_small_delta_import_neither_scipy_nor_networkx():
    code = """if True:
        import sys
        from trimtab_server._requests.warm import warm_up
        from trimtab_solvers._host import warm_kernels
        warm_up()
        print(sorted({"scipy.optimize", "scipy.sparse", "networkx"} & set(sys.modules)), end=" ")
        warm_kernels(for_worker=True)
        print("networkx" in sys.modules)
    """
    assert python(code) == "[] False"


def test_ratios_too_large_or_small_for_a_float_keep_their_order():
    tops = np.array([1, 1e150, 1e140, 1e-300, 1e-290, 0, 2])
    bottoms = np.array([0, 1e-300, 1e-300, 1e150, 1e150, 5, 1])
    assert by_rising_ratio(tops, bottoms).tolist() == [5, 3, 4, 6, 2, 1, 0]
    problem = Problem.identical([4e9, 4e9, 8e9], 2).with_rules(
        demands={"c": [1e-300, 1e-300, 0]}, capacities={"c": [0, 2e-300]}
    )
    assert solve(problem, [1, 1, 1], Options(epsilon=0.5)).certificate.makespan_lower_bound == 8e9


def test_job_lists_follow_any_run_of_moves():
    @numba.njit
    def move(lists, j, i):
        relist(lists, j, i)

    rng, where = np.random.default_rng(0), np.full(5, -1)
    lists = job_lists(where, 2)
    for step in range(3000):
        if step % 300 == 299:
            where = np.append(where, [-1] * 9)
            lists = enlarged(lists, len(where), len(lists.length) + 1)
        # Jobs crowd onto one machine after another, so that lists outgrow their space.
        j, i = rng.integers(len(where)), step // 70 % (len(lists.length) + 1) - 1
        move(lists, j, i)
        where[j] = i
        for i, (first, length) in enumerate(zip(lists.first, lists.length, strict=True)):
            assert (
                sorted(lists.items[first : first + length]) == np.flatnonzero(where == i).tolist()
            )


@pytest.mark.parametrize("bound", [0.3, 1.001, 29.999, 1234.9, 16_400_000_000, 1e14 + 0.5])
def test_a_bound_in_words_is_never_above_the_bound(bound):
    assert 0.999 * bound <= float(bound_figure(bound).replace(",", "")) <= bound
