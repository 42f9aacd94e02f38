"""Meta's Rebalancer: a capacity constraint at the cap, and a goal of least movement."""

import time

from rebalancer import ProblemSolver

from .question import Answer, Question

ABSOLUTE = 1


def problem_of(machines: int, homes: list[int]) -> ProblemSolver:
    hosts: dict[str, list[str]] = {str(i): [] for i in range(machines)}
    for j, home in enumerate(homes):
        hosts[str(home)].append(str(j))
    solver = ProblemSolver(service_name="benchmark", service_scope="trimtab")
    return solver.set_object_name("job").set_container_name("machine").set_assignment(hosts)


def run(
    solver: ProblemSolver, costs: list[float], seconds: float, move_types: tuple[str, ...]
) -> Answer:
    solver.add_object_dimension("cost", {str(j): cost for j, cost in enumerate(costs)})
    movement = {"name": "moves", "scope": "machine", "dimension": "cost", "doNotNormalize": True}
    solver.add_goal({"minimizeMovementSpec": movement})
    moves: list[dict[str, object]] = [{f"{name}MoveTypeSpec": {}} for name in move_types]
    solver.add_solver({"localSearchSolverSpec": {"moveTypeList": moves, "solveTime": int(seconds)}})
    started = time.perf_counter()
    places = solver.solve()["assignment"]
    return Answer([int(places[str(j)]) for j in range(len(costs))], time.perf_counter() - started)


def solve(question: Question, *move_types: str) -> Answer:
    """For identical machines, with every job on one."""
    solver = problem_of(question.machines, question.homes)
    solver.add_object_dimension("size", {str(j): size for j, size in enumerate(question.times)})
    limit = {"type": ABSOLUTE, "globalLimit": question.cap}
    capacity = {"name": "cap", "scope": "machine", "dimension": "size", "limit": limit}
    solver.add_constraint({"capacitySpec": capacity})
    return run(solver, question.costs, question.seconds, move_types)
