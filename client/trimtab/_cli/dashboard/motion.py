"""The loop: drains, the moves under way and to come, and what has failed."""

import math
from collections import defaultdict
from collections.abc import Sequence

from ..._pages.parts import GOOD, OVER, Cell, Figure, Listing
from ..._words import counted, duration
from ...v1.model_pb2 import RULE_DRAIN, STOP_REASON_BUDGET
from .place import PAGE_SIZE
from .scene import Scene, drawn


def state_of(scene: Scene, machine: str) -> str:
    own = scene.mirror.machines[machine]
    states = {
        "draining": own.draining,
        "cordoned": own.cordoned,
        "resting": machine in scene.rests,
    }
    return ", ".join(name for name, holds in states.items() if holds)


def _why_it_is_not_empty(scene: Scene, machine: str) -> Figure:
    assigned, leaving = scene.board.tally.on(machine), scene.leaving.get(machine, ())
    jobs = counted(len({*assigned, *leaving}), "job")
    lasting = (each for page in list(scene.backlog.broken_rules.values()) for each in page)
    is_stuck = any((each.rule, each.machine_id) == (RULE_DRAIN, machine) for each in lasting)
    if not assigned or (scene.board.moves_to_come and not is_stuck):
        return Figure(f"Not yet: it still has {jobs}.")
    if scene.mirror.certificate.stop_reason == STOP_REASON_BUDGET:
        return Figure(f"Not yet: it still has {jobs}, and a budget or a hold keeps moves back.")
    return Figure(f"It still has {jobs}. Some cannot leave: see the broken rules.", tone=OVER)


def switching_off(scene: Scene, machine: str) -> Figure:
    """Of a machine that is draining, or has no job assigned. It is never safe unless `is_empty`."""
    own = scene.mirror.machines[machine]
    if scene.board.tally.on(machine) or machine in scene.leaving:
        return _why_it_is_not_empty(scene, machine)
    if stopped := scene.stopped.get(machine):
        said = f"No machine took {counted(len(stopped), 'job')} that had to stop here."
        return Figure(f"{said} It may hold the only copy.", tone=OVER)
    if not (own.draining or own.cordoned):
        return Figure("It may be sent jobs: drain it before you switch it off.")
    if not scene.mirror.options.confirm_moves:
        return Figure("No job is assigned to it. Switch it off once you have made its moves.")
    if not (scene.board.past.is_read and scene.board.knows_who_was_forced_off(machine)):
        return Figure("Asking the server…")
    return Figure("Empty, and safe to switch off.", tone=GOOD)


def _moved_off(scene: Scene, machines: Sequence[str]) -> dict[str, set[str]]:
    """The jobs that were sent away from each since its drain began, as far as that is kept."""
    drains, found = scene.board.past.drains, defaultdict(set)
    starts = {name: drains[name].revision if name in drains else 0 for name in machines}
    first = min(starts.values(), default=math.inf)
    for event, revision, *_ in scene.board.past.moves:
        if revision < first:
            break
        if revision >= starts.get(event.source, math.inf):
            found[event.source].add(event.job)
    return found


def _drains(scene: Scene) -> Listing:
    board = scene.board
    names = [name for name in board.machine_order if scene.mirror.machines[name].draining]
    there = {
        name: {*board.tally.on(name), *scene.leaving.get(name, ()), *scene.stopped.get(name, ())}
        for name in names
    }
    moved_off = _moved_off(scene, names)

    def row(name: str) -> list[Cell]:
        start, gone = board.past.drains.get(name), len(moved_off[name] - there[name])
        under_way = scene.mirror.under_way.keys() & scene.leaving.get(name, ())
        return [
            scene.place.machine(name),
            switching_off(scene, name),
            f"{gone:,} of {gone + len(there[name]):,}",
            f"{len(under_way):,}",
            start.time if start else "",
        ]

    names.sort(key=lambda name: -len(there[name]))
    titles = "Machine", "Can it be switched off?", "Jobs gone", "Under way", "Since"
    return scene.place.listing("drains", "Drains", titles, names, row, "the most to do first")


def ages(scene: Scene) -> dict[str, int]:
    """Of each move under way, in seconds. One that the server was not yet asked about is new."""
    found, since = dict.fromkeys(scene.mirror.under_way, 0), scene.board.age_of_motion
    for each in scene.board.motion.under_way:
        move = scene.mirror.under_way.get(each.move.job_id)
        if move and move.to_machine == each.move.to_machine:
            found[move.job_id] = int(each.age.seconds + each.age.nanos / 1e9 + since)
    return found


def _under_way(scene: Scene) -> Listing:
    seconds, why = ages(scene), scene.board.past.narrator.why

    def row(job: str) -> list[Cell]:
        move = scene.mirror.under_way[job]
        return [*scene.move_cells(move), duration(seconds[job]), why(move)]

    jobs = sorted(seconds, key=lambda job: (-seconds[job], job))
    titles = "Job", "From", "To", "Under way for", "Why"
    return scene.place.listing("going", "Moves under way", titles, jobs, row, "the oldest first")


def _to_come(scene: Scene) -> Listing:
    pager = scene.place.pager("coming", scene.board.moves_to_come)
    scene.question.moves_to_come.start = pager.rows.start
    scene.question.moves_to_come.count = PAGE_SIZE
    moves, why = scene.backlog.moves_to_come.get(pager.rows.start), scene.board.past.narrator.why
    rows: dict[object, Sequence[Cell]] = {
        move.job_id: [*scene.move_cells(move), why(move)]
        for move in (moves or ())[: len(pager.rows)]
    }
    note = (
        "in the plan's order; a later delta may change them" if moves else scene.lack_of_an_answer
    )
    return Listing("Moves to come", ("Job", "From", "To", "Why"), rows, pager, note)


def _resting(scene: Scene) -> Listing:
    left = scene.rests

    def row(name: str) -> list[Cell]:
        return [scene.place.machine(name), left[name]]

    note = "moves to each have failed in a row, so it is sent no job; any edit of it ends that"
    return scene.place.listing(
        "rests", "Resting machines", ("Machine", "Rests"), [*left], row, note
    )


def motion(scene: Scene) -> str:
    listings = [_drains(scene), _resting(scene), _under_way(scene), _to_come(scene)]
    return drawn("lists", listings=listings)


def moves(scene: Scene) -> str:
    past = scene.board.past
    listings = [
        scene.history("failed", "Failed moves", past.failures),
        scene.history("moves", "Moves", past.moves),
    ]
    return drawn("lists", listings=listings)
