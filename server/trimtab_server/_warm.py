"""Running every kernel that the server process uses, so that no request waits for the compiler."""

from trimtab.v1.model_pb2 import Job, Machine, Move
from trimtab.v1.schedule_pb2 import Delta, Update
from trimtab_solvers._host import Options, warm_quick_steps

from ._board import Board


def warm_up() -> None:
    board = Board()
    job = Job(id="job", size=1, eligible_machines=["a", "b"])
    board.load([Machine(id="a")], [job], {"job": "a"}).planner.snapshot()
    board.apply(Delta(upsert_machines=[Machine(id="b")]))
    board.follow(Delta(), Update(moves=[Move(job_id="job", to_machine="b")]))
    more = Delta(upsert_jobs=[Job(id="more", size=1)], placements={"more": "b"})
    board.apply(more).planner.quickly(Options(), 0.0, 10)
    warm_quick_steps()
