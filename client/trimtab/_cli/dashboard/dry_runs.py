"""What a drain would do. A plan is kept, so that its list can be paged and seen to grow old."""

import threading
import uuid
from typing import NamedTuple

from ..._batch import Batch
from ..._errors import PermissionDenied, TrimtabError
from ..._pages.parts import Cell
from ..._words import counted
from ...v1.model_pb2 import Unmet
from ...v1.schedule_pb2 import Update
from ..events import why
from ..summary import in_waves, migrations, unmet_lines, verdict
from .following import Follower
from .overview import what_if_link
from .scene import DOUBTFUL, Card, Line, Scene, drawn

_MOST_KEPT = 16
# The page's ticket while it waits for one.
_PLANNING = "planning"


class _DryRun(NamedTuple):
    machine: str
    # Of the board that was on show. It is empty for a failure, which is about no schedule.
    board_id: str
    update: Update
    failure: str = ""


class DryRuns:
    def __init__(self) -> None:
        self._lock, self._kept = threading.Lock(), dict[str, _DryRun]()

    def plan(self, follower: Follower, machine: str) -> str:
        """Returns a ticket."""
        board = follower.first_board()
        try:
            # The whole plan, and not just the moves that would start first.
            preview = follower.schedule.preview(Batch().drain(machine), confirm_moves=False)
            found = _DryRun(machine, board.id if board else "", preview.update)
        except PermissionDenied:
            cause = "the dashboard's token is read-only, and a dry run needs one that may write"
            found = _DryRun(machine, "", Update(), cause)
        except TrimtabError as error:
            found = _DryRun(machine, "", Update(), str(error))
        with self._lock:
            self._kept[ticket := uuid.uuid4().hex] = found
            if len(self._kept) > _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
        return ticket

    def view(self, scene: Scene, ticket: str) -> str:
        if not (machine := scene.place.get("drain")):
            return ""
        close = scene.place.changed("close", {"drain": "", "planned-at": ""})
        card = Card("drain", f"If {machine} were drained", [close], [Line("Planning…")])
        again, found = what_if_link(scene, machine, "Plan again"), self._kept.get(ticket)
        if found and found.failure:
            failed = Line(f"The dry run failed: {found.failure}.", DOUBTFUL, again)
            card = card._replace(lines=[failed])
        elif found and (found.machine, found.board_id) == (machine, scene.board.id):
            card = _with_plan(scene, card, found)
        elif ticket != _PLANNING:
            gone = Line("No plan is kept for the schedule that is shown now.", DOUBTFUL, again)
            card = card._replace(lines=[gone])
        return drawn("cards", own=[card])


def _summary(scene: Scene, found: _DryRun) -> str:
    moves, coming = migrations(found.update.moves), scene.board.moves_to_come
    own = sum(move.from_machine == found.machine for move in moves)
    said = f"{counted(own, 'job')} would move off it"
    if len(moves) > own:
        said += f", and {len(moves) - own:,} elsewhere"
    said += in_waves(found.update.moves)
    if stops := sum(move.HasField("stop_in_wave") for move in found.update.moves):
        said += f"; {stops:,} would have to stop"
    return f"{said}. Without it, {coming:,} are to come." if coming else f"{said}."


def _newly_unmet(scene: Scene, found: _DryRun) -> list[Unmet]:
    known = {(own.rule, own.job_id, own.machine_id) for own in scene.mirror.certificate.unmet}
    return [
        own
        for own in found.update.certificate.unmet
        if own.job_id not in scene.board.waiting
        and (own.rule, own.job_id, own.machine_id) not in known
    ]


def _with_plan(scene: Scene, card: Card, found: _DryRun) -> Card:
    update = found.update
    lines = [
        Line(_summary(scene, found)),
        Line(verdict(update.certificate, {}, update.waiting_jobs)[0]),
    ]
    lines += map(Line, (*unmet_lines(_newly_unmet(scene, found), {}), *update.warnings))
    lines.append(Line("This is a dry run: nothing has changed."))
    if scene.mirror.revision > update.revision:
        again = what_if_link(scene, found.machine, "Plan again")
        lines.insert(0, Line("The schedule has changed since this plan.", DOUBTFUL, again))
    draining = {found.machine, *(n for n, own in scene.mirror.machines.items() if own.draining)}

    def row(k: int) -> list[Cell]:
        move = update.moves[k]
        return [str(move.wave + 1), *scene.move_cells(move), why(move, draining)]

    ranks = [(move.from_machine != found.machine, move.wave) for move in update.moves]
    order = sorted(range(len(ranks)), key=ranks.__getitem__)
    titles = "Wave", "Job", "From", "To", "Why"
    return card._replace(
        title=f"{card.title} at revision {update.revision:,}",
        lines=lines,
        listings=[scene.place.listing("planned", "Its moves", titles, order, row, "its own first")],
    )
