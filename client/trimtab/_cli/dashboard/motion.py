"""The loop: drains, the moves under way and to come, and what has failed."""

import math
import time
from collections import defaultdict
from collections.abc import Sequence

from ..._pages.parts import GOOD, OVER, Cell, Figure, Listing
from ..._words import counted, duration
from ...v1.model_pb2 import STOP_REASON_BUDGET
from .place import PAGE_SIZE
from .scene import Scene, drawn


def _seconds_since_asked(scene: Scene) -> float:
    return time.monotonic() - scene.board.motion_time


def rests(scene: Scene) -> dict[str, str]:
    """How long each resting machine has left."""
    found = {}
    for rest in scene.board.motion.rests if scene.mirror.options.confirm_moves else ():
        left = math.ceil(rest.time_left.seconds - _seconds_since_asked(scene))
        found[rest.machine_id] = (
            f"for {duration(left)} more" if left > 0 else "until the next delta"
        )
    return found


def state_of(scene: Scene, machine: str) -> str:
    own = scene.mirror.machines[machine]
    states = {
        "draining": own.draining,
        "cordoned": own.cordoned,
        "resting": machine in rests(scene),
    }
    return ", ".join(name for name, holds in states.items() if holds)


def _why_it_is_not_empty(scene: Scene, machine: str) -> Figure:
    assigned, leaving = scene.board.tally.on(machine), scene.leaving.get(machine, ())
    if leaving or scene.board.moves_to_come:
        return Figure(f"Not yet: it still has {counted(len({*assigned, *leaving}), 'job')}.")
    cause = "Some cannot leave: see the broken rules"
    if scene.mirror.certificate.stop_reason == STOP_REASON_BUDGET:
        cause = "A budget or a hold keeps moves back; an empty delta goes on"
    return Figure(f"It still has {counted(len(assigned), 'job')}. {cause}.", tone=OVER)


def switching_off(scene: Scene, machine: str) -> Figure:
    """Of a machine that is draining, or has no job assigned. Safe means what `is_empty` does."""
    own = scene.mirror.machines[machine]
    if scene.board.tally.on(machine) or machine in scene.leaving:
        return _why_it_is_not_empty(scene, machine)
    if not (own.draining or own.cordoned):
        return Figure("It may be sent jobs: drain it before you switch it off.")
    if not scene.mirror.options.confirm_moves:
        return Figure("No job is assigned to it. Switch it off once you have made its moves.")
    if not scene.board.knows_who_was_forced_off(machine):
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
    there = {name: {*board.tally.on(name), *scene.leaving.get(name, ())} for name in names}
    moved_off = _moved_off(scene, names)

    def row(name: str) -> list[Cell]:
        start, gone = board.past.drains.get(name), len(moved_off[name] - there[name])
        under_way = scene.mirror.under_way.keys() & scene.leaving.get(name, ())
        return [
            scene.place.machine(name),
            start.time if start else "",
            f"{gone:,} of {gone + len(there[name]):,}",
            f"{len(under_way):,}",
            switching_off(scene, name),
        ]

    names.sort(key=lambda name: -len(there[name]))
    titles = "Machine", "Since", "Jobs gone", "Under way", "Can it be switched off?"
    return scene.place.listing("drains", "Drains", titles, names, row, "the most to do first")


def ages(scene: Scene) -> dict[str, int]:
    """Of each move under way, in seconds. One that the server was not yet asked about is new."""
    found, since = dict.fromkeys(scene.mirror.under_way, 0), _seconds_since_asked(scene)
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
    left = rests(scene)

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
