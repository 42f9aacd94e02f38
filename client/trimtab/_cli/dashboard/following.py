"""Following a server's list of schedules, and those of them that someone is looking at."""

import contextlib
import threading
import time

from ..._errors import FailedPrecondition, TrimtabError, Unavailable
from ..._history import kept_revisions, revisions_in
from ..._sync import Client
from ...v1.schedule_pb2 import Schedule
from .board import MOST_POINTS, Board

# Seconds between two looks at the list, and until a schedule that no page shows is let go.
_PAUSE, _UNSEEN = 1.0, 60.0


class _Follower(threading.Thread):
    def __init__(self, client: Client, name: str) -> None:
        super().__init__(daemon=True)
        self.board, self.seen = Board(), time.monotonic()
        self._schedule = client.schedule(name)
        self.watch = self._schedule.watch()

    def _recall(self, last: int) -> None:
        """The revisions that led up to the first snapshot, if the server can list them."""
        with contextlib.suppress(FailedPrecondition):
            kept = kept_revisions(self._schedule)
            for revision in revisions_in(
                self._schedule, range(kept.start, last + 1)[-MOST_POINTS:]
            ):
                with self.board.lock:
                    self.board.note(revision)

    def _follow(self) -> None:
        for event in self.watch:
            if event.HasField("snapshot") and not self.board.points:
                with contextlib.suppress(Unavailable):
                    self._recall(event.snapshot.revision)
            with self.board.lock:
                if event.HasField("snapshot"):
                    self.board.reset(event.snapshot)
                else:
                    self.board.advance(event.revision)

    def run(self) -> None:
        while True:
            try:
                return self._follow()
            except Unavailable:
                time.sleep(_PAUSE)
            except TrimtabError as error:
                self.board.ended = str(error)
                return


class Following:
    """Making one raises if the server cannot be reached or refuses the token."""

    def __init__(self, client: Client) -> None:
        self.client, self._lock = client, threading.Lock()
        self.schedules: list[Schedule] = client.list_schedules()
        # What went wrong the last time that the server was asked.
        self.trouble = ""
        self._followers: dict[str, _Follower] = {}
        threading.Thread(target=self._keep_up, daemon=True).start()

    def _keep_up(self) -> None:
        while True:
            time.sleep(_PAUSE)
            try:
                self.schedules, self.trouble = self.client.list_schedules(), ""
            except TrimtabError as error:
                self.trouble = str(error)
            present = {schedule.id for schedule in self.schedules}
            with self._lock:
                for name, follower in list(self._followers.items()):
                    is_back = follower.board.ended and name in present
                    if is_back or time.monotonic() - follower.seen > _UNSEEN:
                        self._followers.pop(name).watch.close()

    def board(self, name: str) -> Board:
        with self._lock:
            if (follower := self._followers.get(name)) is None:
                follower = self._followers[name] = _Follower(self.client, name)
                follower.start()
            follower.seen = time.monotonic()
            return follower.board
