"""OR-Tools CP-SAT on the assignment model."""

import math
from typing import Any

from ortools.sat.python import cp_model

from .question import Answer, Question


class _Timer(cp_model.CpSolverSolutionCallback):
    last = 0.0

    def on_solution_callback(self) -> None:
        self.last = self.wall_time


def solve(question: Question, workers: str) -> Answer:
    rows = [dict(question.options(j)) for j in range(len(question.times))]
    whole = all(time == int(time) for row in rows for time in row.values())
    quarters = all(4 * time == int(4 * time) for row in rows for time in row.values())
    # Times are rounded up, so that an answer is legal; a ten-millionth of the cap is lost at most.
    scale = 1 if whole else 4 if quarters else 1e7 / max(max(row.values()) for row in rows)
    model = cp_model.CpModel()
    chosen = [{i: model.new_bool_var("") for i in row} for row in rows]
    total = sum(math.ceil(scale * max(row.values())) for row in rows)
    limit = model.new_int_var(0, total, "") if question.cap is None else int(question.cap * scale)
    for i in range(question.machines):
        jobs = [j for j, row in enumerate(rows) if i in row]
        times = [math.ceil(scale * rows[j][i]) for j in jobs]
        model.add(cp_model.LinearExpr.weighted_sum([chosen[j][i] for j in jobs], times) <= limit)
    start = question.hint or question.homes
    for j, row in enumerate(chosen):
        model.add_exactly_one(row.values())
        for i, variable in row.items() if start[j] >= 0 else ():
            model.add_hint(variable, i == start[j])
    if question.cap is None:
        model.minimize(limit)
    else:
        housed = [j for j, home in enumerate(question.homes) if home >= 0]
        stay = [j for j in housed if question.homes[j] in chosen[j]]
        kept = cp_model.LinearExpr.weighted_sum(
            [chosen[j][question.homes[j]] for j in stay], [int(question.costs[j]) for j in stay]
        )
        model.minimize(int(sum(question.costs[j] for j in housed)) - kept)
    return run(model, chosen, question.seconds, workers)


def run(
    model: cp_model.CpModel, chosen: list[dict[int, Any]], seconds: float, workers: str
) -> Answer:
    solver, timer = cp_model.CpSolver(), _Timer()
    solver.parameters.max_time_in_seconds = seconds
    solver.parameters.num_workers = int(workers)
    if solver.solve(model, timer) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return Answer(None, solver.wall_time)
    assignment = [next(i for i, on in row.items() if solver.value(on)) for row in chosen]
    return Answer(assignment, timer.last, solver.best_objective_bound)
