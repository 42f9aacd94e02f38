"""Following a server's list of schedules, and those of them that someone is looking at."""

import contextlib
import threading
import time

from ..._errors import FailedPrecondition, TrimtabError, Unavailable
from ..._history import events_of, kept_revisions, revisions_in
from ..._sync import Client
from ...v1.schedule_pb2 import Schedule
from .backlog import Backlog
from .board import Board

# Seconds between two looks at the list, until a schedule that no page shows is let go, and for
# which a board may be behind the server before the page says so.
_PAUSE, _UNSEEN, _LAG = 1.0, 60.0, 5.0


class Follower(threading.Thread):
    """Each snapshot makes a new board, since a store that went back has another history."""

    def __init__(self, client: Client, name: str) -> None:
        super().__init__(daemon=True)
        self.schedule, self.seen = client.schedule(name), time.monotonic()
        self.watch, self.backlog = events_of(self.schedule), Backlog(self.schedule)
        self.board: Board | None = None
        self._has_answered = threading.Event()
        # Why it is no longer followed; and a word on a store that went back.
        self.ended = self.notice = ""
        # A revision that the server has, and since when the board has lacked it.
        self._goal = 0, time.monotonic()

    def _start_from(self, snapshot: Schedule) -> None:
        """The page shows the present while the history is read."""
        shown = self.board.mirror.revision if self.board else 0
        board = self.board = Board(snapshot)
        self._has_answered.set()
        self.backlog, kept = Backlog(self.schedule), range(0)
        with contextlib.suppress(FailedPrecondition, Unavailable):
            kept = range(kept_revisions(self.schedule).start, snapshot.revision + 1)
            for revision in revisions_in(self.schedule, kept):
                with board.lock:
                    board.past.note(revision)
        with board.lock:
            board.past.catch_up_with(snapshot)
        # Otherwise a snapshot comes only where the history has a gap.
        if shown and (snapshot.revision <= shown or shown + 1 in kept):
            self.notice = (
                f"At {time.strftime('%H:%M:%S %Z')} the store was found to have gone back:"
                f" revision {shown:,}, as it was shown here, is lost."
            )

    def _follow(self) -> None:
        for event in self.watch:
            if event.HasField("snapshot"):
                self._start_from(event.snapshot)
            elif board := self.board:
                with board.lock:
                    board.advance(event.revision)

    def run(self) -> None:
        while True:
            try:
                return self._follow()
            except Unavailable:
                time.sleep(_PAUSE)
            except TrimtabError as error:
                self.ended, self.board = str(error), None
                self._has_answered.set()
                return

    def first_board(self) -> Board | None:
        """It waits a while for a schedule that is not yet read."""
        self._has_answered.wait(_UNSEEN)
        return self.board

    def keep_up_with(self, listed: Schedule) -> None:
        board = self.board
        if board is None or board.mirror.revision >= min(self._goal[0], listed.revision):
            self._goal = listed.revision, time.monotonic()
        if board and board.mirror.options.confirm_moves:
            with contextlib.suppress(TrimtabError):
                motion = self.schedule.motion()
                with board.lock:
                    board.take_motion(motion)

    @property
    def lag(self) -> str:
        """A sentence if the board is well behind the server."""
        revision, since = self._goal
        if self.board and self.board.mirror.revision < revision and time.monotonic() - since > _LAG:
            return f"This is out of date: the server has passed revision {revision:,}."
        return ""


class Following:
    """Making one raises if the server cannot be reached or refuses the token."""

    def __init__(self, client: Client) -> None:
        self.client, self._lock = client, threading.Lock()
        self.schedules: list[Schedule] = client.list_schedules()
        # What went wrong the last time that the server was asked.
        self.trouble = ""
        self._followers: dict[str, Follower] = {}
        threading.Thread(target=self._keep_up, daemon=True).start()

    def _keep_up(self) -> None:
        while True:
            time.sleep(_PAUSE)
            try:
                self.schedules, self.trouble = self.client.list_schedules(), ""
            except TrimtabError as error:
                self.trouble = str(error)
            listed = {} if self.trouble else {each.id: each for each in self.schedules}
            with self._lock:
                for name, follower in list(self._followers.items()):
                    is_back = follower.ended and name in listed
                    if is_back or time.monotonic() - follower.seen > _UNSEEN:
                        self._followers.pop(name).watch.close()
                followers = dict(self._followers)
            for name in followers.keys() & listed.keys():
                followers[name].keep_up_with(listed[name])

    def follower(self, name: str) -> Follower:
        with self._lock:
            if (follower := self._followers.get(name)) is None:
                follower = self._followers[name] = Follower(self.client, name)
                follower.start()
            follower.seen = time.monotonic()
            return follower
