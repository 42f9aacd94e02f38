"""Meta's Rebalancer, with rules as its constraints and a goal of least movement."""

from .meta import ABSOLUTE, problem_of, run
from .question import Answer, RuledQuestion

# Moves count for this little beside the machines in use.
_NEXT_TO_FREE = 1e9


def solve(question: RuledQuestion, *move_types: str) -> Answer:
    solver = problem_of(len(question.speeds), question.homes)
    for name, (demands, rooms) in question.limits().items():
        # In shares of the largest capacity, so that no resource outweighs the others.
        scale = max(rooms)
        solver.add_object_dimension(name, {str(j): d / scale for j, d in enumerate(demands)})
        limit = {
            "type": ABSOLUTE,
            "scopeItemLimits": {str(i): r / scale for i, r in enumerate(rooms)},
        }
        solver.add_constraint(
            {"capacitySpec": {"name": name, "scope": "machine", "dimension": name, "limit": limit}}
        )
    solver.add_object_dimension("count", {}, 1.0)
    for label, (domains, groups) in question.spreads.items():
        scope, name = label or "machine", f"groups by {label}"
        if label:
            solver.add_scope(scope, dict(zip(map(str, range(len(domains))), domains, strict=True)))
        solver.add_partition(
            name, {str(g): list(map(str, jobs)) for g, (_, jobs) in enumerate(groups)}
        )
        limit = {"type": ABSOLUTE, "groupLimits": {str(g): own[0] for g, own in enumerate(groups)}}
        spread = {
            "name": name,
            "scope": scope,
            "partitionName": name,
            "dimension": "count",
            "limit": limit,
        }
        solver.add_constraint({"groupCountSpec": spread})
    if question.draining:
        drain = {
            "name": "drain",
            "containers": list(map(str, question.draining)),
            "dimension": "count",
        }
        solver.add_constraint({"toFreeSpec": drain})
    total = sum(question.costs)
    if question.prices:
        fewest: dict[str, object] = {
            "name": "pack",
            "scope": "machine",
            "dimension": next(iter(question.resources)),
        }
        if "priced" in move_types:
            fewest["containerCosts"] = {str(i): price for i, price in enumerate(question.prices)}
        solver.add_goal({"minimizeContainersSpec": fewest})
        move_types, total = tuple(name for name in move_types if name != "priced"), _NEXT_TO_FREE
    return run(solver, [cost / total for cost in question.costs], question.seconds, move_types)
