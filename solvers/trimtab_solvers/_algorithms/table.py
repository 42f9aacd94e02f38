"""The algorithms, what each applies to, and what it promises."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._model.arrays import Model, plain_jobs, stuck_jobs
from .._model.names import Names
from .._model.rules import Rules
from .._model.shape import time_ranges
from .._model.types import Algorithm, NotApplicable
from .._run.run import Run
from .._steps.flow import job_of_several_times
from . import a_id, a_res, a_um, a_un, automatic, fpt, graph_balancing, lp_rounding


class Entry(NamedTuple):
    # Returns false if it had to stop early.
    solve: Callable[[Run], bool]
    # With {ratio} for 1 + epsilon.
    guarantee: str
    # What it needs that the model lacks, or None if it applies.
    objection: Callable[[Model, Names], str | None] = lambda model, names: None


def _one_time(model: Model, names: Names) -> str | None:
    if (j := job_of_several_times(model)) is None:
        return None
    return f"each job to take one time wherever it runs; {names.job(j)} takes several"


def _two_machines(model: Model, names: Names) -> str | None:
    options = time_ranges(model)[2]
    for j in np.flatnonzero(options > 2)[:1]:
        return f"each job to have at most two machines; {names.job(j)} has {options[j]}"
    return None


def _uniform(model: Model, names: Names, kind: str = "uniform") -> str | None:
    for j in np.flatnonzero(~plain_jobs(model) & ~stuck_jobs(model))[:1]:
        return (
            f"{kind} machines; {names.job(j)} has times, eligible machines or a selector of its own"
        )
    return None


def _identical(model: Model, names: Names) -> str | None:
    speed = model.machines["speed"]
    if len(speed) and speed.min() < speed.max():
        values, counts = np.unique(speed, return_counts=True)
        usual = 1.0 if 1.0 in values else values[counts.argmax()]
        odd, other = int(np.argmax(speed != usual)), int(np.argmax(speed == usual))
        return (
            f"identical machines; {names.machine(odd)} has speed {speed[odd]:g}"
            f" and {names.machine(other)} has speed {usual:g}"
        )
    return _uniform(model, names, "identical")


def _a_rule(rules: Rules, names: Names) -> str | None:
    for j, r in np.argwhere(rules.capacities.demand > 0)[:1].tolist():
        return f"capacities; {names.job(j)} has a demand for {names.resource(r)}"
    for j, k in np.argwhere(rules.spreads.member >= 0)[:1].tolist():
        return f"spreads; {names.job(j)} is in {names.group(rules.spreads.member[j, k])}"
    return None


_SCHEME = "makespan at most {ratio:g} OPT, at no more cost than reaching OPT"

TABLE = {
    Algorithm.AUTOMATIC: Entry(automatic.finish, _SCHEME + ", given the time"),
    Algorithm.LP_ROUNDING: Entry(lp_rounding.solve, _SCHEME.format(ratio=2)),
    Algorithm.A_UM: Entry(
        a_um.solve, "makespan at most OPT + L / phi where phi >= L / OPT, else 2 OPT"
    ),
    Algorithm.A_RES: Entry(
        a_res.solve, "makespan at most p_max + L / phi, and at most p_max + OPT", _one_time
    ),
    Algorithm.FPT: Entry(fpt.solve, _SCHEME),
    Algorithm.GRAPH_BALANCING: Entry(
        graph_balancing.solve, "makespan OPT, at the least migration cost", _two_machines
    ),
    Algorithm.A_ID: Entry(a_id.solve, _SCHEME, _identical),
    Algorithm.A_UN: Entry(a_un.solve, _SCHEME, _uniform),
}


def objection(algorithm: Algorithm, model: Model, rules: Rules, names: Names) -> str | None:
    if algorithm is not Algorithm.AUTOMATIC and (rule := _a_rule(rules, names)):
        return f"{algorithm.name} cannot honour {rule}"
    need = TABLE[algorithm].objection(model, names)
    return need and f"{algorithm.name} needs {need}"


def require_fit(algorithm: Algorithm, model: Model, rules: Rules, names: Names) -> None:
    """Raises NotApplicable, and names the algorithms that do apply."""
    if not (reason := objection(algorithm, model, rules, names)):
        return
    named = [a for a in TABLE if a is not Algorithm.AUTOMATIC]
    if others := [a.name for a in named if not objection(a, model, rules, names)]:
        raise NotApplicable(f"{reason}. These apply: {', '.join(others)}, or none named")
    raise NotApplicable(f"{reason}. Name no algorithm")
