"""The page for each place, as the parts that its sections are patched to."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

from ..._pages.parts import GOOD, OVER, Cell, Figure, Link
from ..._words import natural, shown
from ...v1.schedule_pb2 import Schedule
from ..summary import is_all_well, verdict
from . import overview
from .dry_runs import DryRuns
from .following import Following
from .found import found
from .motion import motion, moves
from .place import Place
from .scene import Scene, drawn
from .unmet import unmet

_JOBS = r"printf 'job,size\norders,8\nusers,5\nmail,3\n'"


class Page(NamedTuple):
    title: str
    # Why it may be out of date.
    trouble: str
    parts: dict[str, str]


class Server(NamedTuple):
    """How the command line would reach it."""

    address: str
    tls_flags: Sequence[str]
    needs_token: bool


def _home(place: Place, server: Server, schedules: Sequence[Schedule]) -> str:
    by_id = {each.id: each for each in schedules}

    def row(name: str) -> list[Cell]:
        own = by_id[name]
        said = verdict(own.certificate, {})[0] if own.revision else "Stored by a newer server."
        tone = GOOD if is_all_well(own.certificate) else OVER
        return [Link(name, {"schedule": name}), f"{own.revision:,}", Figure(said, tone=tone)]

    names = sorted(by_id, key=lambda name: (is_all_well(by_id[name].certificate), natural(name)))
    titles, note = ("Schedule", "Revision", "Certificate"), "those that need a look first"
    flags = shlex.join(["--server", server.address, *server.tls_flags])
    return drawn(
        "home",
        address=server.address,
        schedules=place.listing("schedules", "Schedules", titles, names, row, note),
        command=f"{_JOBS} | trimtab schedule create first - --machines 2 {flags}",
        hint="Give it a token that may write, with --token." if server.needs_token else "",
    )


class Views:
    def __init__(self, following: Following, server: Server) -> None:
        self._following, self._server, self._dry_runs = following, server, DryRuns()

    def plan(self, place: Place) -> str:
        """Make the dry run that this place asks for. Returns its ticket."""
        return self._dry_runs.plan(self._following.follower(place.schedule), place.get("drain"))

    def page(self, place: Place, ticket: str) -> Page:
        following, trouble = self._following, ""
        if following.trouble:
            trouble = f"The server is lost, so this may be out of date: {following.trouble}"
        if not place.schedule:
            return Page(
                "Trimtab", trouble, {"head": _home(place, self._server, following.schedules)}
            )
        title, follower = f"{shown(place.schedule)} · Trimtab", following.follower(place.schedule)
        if (board := follower.board) is None:
            unread = drawn("unread", name=place.schedule, has_ended=bool(follower.ended))
            return Page(title, follower.ended or trouble, {"head": unread})
        with board.lock:
            scene = Scene(place, board, follower.backlog)
            parts = {
                "head": overview.head(scene, follower.notice),
                "drain": self._dry_runs.view(scene, ticket),
                "found": found(scene),
                "motion": motion(scene),
                "unmet": unmet(scene),
                "time": overview.over_time(scene),
                "charts": overview.charts(scene),
                "machines": overview.machines(scene),
                "moves": moves(scene),
            }
            if scene.needs_backlog:
                scene.backlog.refresh(scene.question, board.mirror.revision)
            else:
                scene.backlog.forget()
        return Page(title, trouble or follower.lag, parts)
