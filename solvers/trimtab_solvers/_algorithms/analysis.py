"""What kind of problem this is, and what each algorithm would promise on it."""

from dataclasses import dataclass

import numpy as np

from .._model.arrays import Array, Model
from .._model.choices import is_plain, option, option_count
from .._model.clock import Clock
from .._model.jit import kernel
from .._model.names import Names
from .._model.numerics import TOLERANCE
from .._model.shape import MachineModel, machine_model
from .._model.types import Algorithm, Options
from .._steps.start import Question
from .._steps.tighten import tighten_briefly
from .graph_balancing.decomposition import decompose, machine_graph
from .table import TABLE, objection
from .task import start_run


@dataclass(frozen=True)
class Analysis:
    """OPT and phi are known only as ranges. Each algorithm has a guarantee or an objection.

    `long_pairs` counts the pairs longer than epsilon times the lower bound and within the upper.
    `width` and `degree` are None unless each job has at most two machines, and `width` is None
    too if it is more than graph balancing can take.
    """

    model: MachineModel
    makespan: tuple[float, float]
    phi: tuple[float, float]
    long_pairs: int
    width: int | None
    degree: int | None
    guarantees: dict[Algorithm, str]
    objections: dict[Algorithm, str]


@kernel
def _count_listed(model: Model, limit: float, counts: Array) -> None:
    """For each job with machines of its own, on how many of them it takes at most `limit`."""
    for j in range(len(counts)):
        if not is_plain(model.jobs[j]):
            counts[j] = 0
            for k in range(option_count(model, j)):
                counts[j] += option(model, j, k)[1] <= limit


def _machines_within(model: Model, limit: float) -> Array:
    """For each job, on how many machines it takes at most `limit`."""
    jobs, machines = model.jobs, model.machines
    capacity = np.sort(machines["speed"][machines["open"]]) * limit
    counts = len(capacity) - np.searchsorted(capacity, jobs["work"])
    if len(machines):
        home = machines[jobs["home"]]
        counts += (jobs["home"] >= 0) & ~home["open"] & (jobs["work"] <= home["speed"] * limit)
    _count_listed(model, limit, counts)
    return counts


def analyze_question(question: Question, clock: Clock, names: Names) -> Analysis:
    """With rules, the upper bound on OPT is infinite unless a legal assignment was found."""
    model, rules, options = question.model, question.rules, question.options
    plain = Options(epsilon=options.epsilon, time_limit=options.time_limit)
    with clock.ticking():
        question = question._replace(options=plain, balanced=None, persists=False)
        mended, run = start_run(question.simplified(), clock)
        tighten_briefly(run, 1)
    reached = mended.legal and len(run.home) == len(model.jobs)
    m = len(model.machines)
    at_lower, at_upper, short = (
        _machines_within(run.model, limit * (1 + TOLERANCE))
        for limit in (run.lower, run.upper, options.epsilon * run.lower)
    )
    objections = {a: reason for a in TABLE if (reason := objection(a, run.model, rules, names))}
    for algorithm in TABLE:
        if options.balance and algorithm is not Algorithm.AUTOMATIC:
            objections.setdefault(algorithm, f"{algorithm.name} cannot honour balance")
    if options.epsilon == 0:
        for algorithm in (Algorithm.FPT, Algorithm.A_ID, Algorithm.A_UN):
            objections.setdefault(algorithm, f"{algorithm.name} needs an epsilon above 0")
    width = degree = None
    if Algorithm.GRAPH_BALANCING not in objections:
        graph = machine_graph(run.model)
        decomposition = decompose(graph, clock)
        width = decomposition.width if decomposition else None
        degree = max((degree for _, degree in graph.degree), default=0)
    low, high = (max(1, int(counts.min(initial=m))) / max(m, 1) for counts in (at_lower, at_upper))
    return Analysis(
        model=machine_model(model),
        makespan=(run.lower, run.upper if reached else np.inf),
        phi=(low, high if reached else 1.0),
        long_pairs=int((at_upper - short).sum()),
        width=width,
        degree=degree,
        guarantees={
            algorithm: entry.guarantee.format(ratio=1 + options.epsilon)
            for algorithm, entry in TABLE.items()
            if algorithm not in objections
        },
        objections=objections,
    )
