"""OR-Tools CP-SAT on the assignment model, with rules."""

import math

from ortools.sat.python import cp_model

from .cp_sat import run
from .question import Answer, RuledQuestion

# Amounts become whole numbers of this many to the largest capacity. Demands are rounded up.
_STEPS = 1e9


def solve(question: RuledQuestion, workers: str) -> Answer:
    model, machines = cp_model.CpModel(), set(range(len(question.speeds))) - set(question.draining)
    chosen = [{i: model.new_bool_var("") for i in machines} for _ in question.sizes]
    for row, home in zip(chosen, question.homes, strict=True):
        model.add_exactly_one(row.values())
        for i, variable in row.items():
            model.add_hint(variable, i == home)
    is_used = {i: model.new_bool_var("") if question.prices else 1 for i in machines}
    for demands, rooms in question.limits().values():
        scale = 1 if all(d == int(d) for d in demands) else _STEPS / max(rooms)
        amounts = [math.ceil(scale * demand) for demand in demands]
        for i in machines:
            used = cp_model.LinearExpr.weighted_sum([row[i] for row in chosen], amounts)
            model.add(used <= int(scale * rooms[i]) * is_used[i])
    for domains, groups in question.spreads.values():
        for domain in set(domains):
            own = [i for i in machines if domains[i] == domain]
            for limit, jobs in (group for group in groups if len(group[1]) > group[0]):
                model.add(sum(chosen[j][i] for j in jobs for i in own) <= limit)
    if question.prices:
        for i, variable in is_used.items():
            model.add_hint(variable, i in question.homes)
        model.minimize(sum(round(100 * question.prices[i]) * is_used[i] for i in machines))
        return run(model, chosen, question.seconds, workers)
    stay = [j for j, home in enumerate(question.homes) if home in machines]
    kept = [chosen[j][question.homes[j]] for j in stay]
    model.maximize(cp_model.LinearExpr.weighted_sum(kept, [int(question.costs[j]) for j in stay]))
    return run(model, chosen, question.seconds, workers)
