"""Running every kernel that the server process uses, so that no request waits for the compiler."""

from trimtab.v1.model_pb2 import Instance, Job, Machine, Move, Spread
from trimtab.v1.model_pb2 import Options as OptionsMessage
from trimtab.v1.schedule_pb2 import Delta, Update
from trimtab_solvers._host import Options, warm_quick_steps

from ._board import Board


def _plan(board: Board, delta: Delta) -> None:
    change = board.apply(delta)
    decision = change.planner.quickly(Options(), 10) or change.planner.holding(Options())
    board.carry_out(change, decision, Options(), Update().moves)


def warm_up() -> None:
    board = Board()
    job = Job(id="job", size=1, eligible_machines=["a", "b"])
    board.load(Instance(machines=[Machine(id="a")], jobs=[job]), {"job": "a"}).planner.snapshot(
        Options()
    )
    board.apply(Delta(upsert_machines=[Machine(id="b")]))
    board.follow(Delta(), Update(moves=[Move(job_id="job", to_machine="b")]), OptionsMessage())
    _plan(board, Delta(upsert_jobs=[Job(id="more", size=1)], placements={"more": "b"}))
    # Replicas, until one waits; then one that breaks their rule, and one that leaves.
    replicas = [Job(id=f"r{k}", size=1, spread=[Spread(group="r")]) for k in range(4)]
    for replica in replicas[:3]:
        _plan(board, Delta(upsert_jobs=[replica]))
    _plan(board, Delta(upsert_jobs=replicas[3:], placements={"r3": "a"}))
    board.backlog = board.backlog._replace(searched=10**9)
    _plan(board, Delta(remove_jobs=["more"]))
    warm_quick_steps()
