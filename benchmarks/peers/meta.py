"""Meta's Rebalancer: a capacity constraint at the cap, and a goal of least movement."""

import time

from rebalancer import ProblemSolver

from .question import Answer, Question

_ABSOLUTE = 1


def solve(question: Question, *move_types: str) -> Answer:
    """For identical machines, with every job on one."""
    hosts: dict[str, list[str]] = {str(i): [] for i in range(question.machines)}
    for j, home in enumerate(question.homes):
        hosts[str(home)].append(str(j))
    solver = ProblemSolver(service_name="benchmark", service_scope="trimtab")
    solver.set_object_name("job").set_container_name("machine").set_assignment(hosts)
    solver.add_object_dimension("size", {str(j): size for j, size in enumerate(question.times)})
    solver.add_object_dimension("cost", {str(j): cost for j, cost in enumerate(question.costs)})
    limit = {"type": _ABSOLUTE, "globalLimit": question.cap}
    capacity = {"name": "cap", "scope": "machine", "dimension": "size", "limit": limit}
    solver.add_constraint({"capacitySpec": capacity})
    movement = {"name": "moves", "scope": "machine", "dimension": "cost", "doNotNormalize": True}
    solver.add_goal({"minimizeMovementSpec": movement})
    moves: list[dict[str, object]] = [{f"{name}MoveTypeSpec": {}} for name in move_types]
    search = {"moveTypeList": moves, "solveTime": int(question.seconds)}
    solver.add_solver({"localSearchSolverSpec": search})
    started = time.perf_counter()
    places = solver.solve()["assignment"]
    seconds = time.perf_counter() - started
    return Answer([int(places[str(j)]) for j in range(len(question.homes))], seconds)
