"""Every way that a request, or the server's start, can fail."""

import logging

log = logging.getLogger("trimtab")


class Invalid(Exception):
    """The request is malformed."""


class NotFound(Exception):
    """There is no such schedule."""

    def __init__(self, schedule_id: str) -> None:
        super().__init__(f"there is no schedule {quoted(schedule_id)}")


class AlreadyExists(Exception):
    """The id is taken."""


class Stale(Exception):
    """The expected revision is not the current one."""


class Unfinished(Exception):
    """Moves that are under way stand in the way."""


class OverLimit(Exception):
    """The request passes a limit, or Redis is full."""


class Unavailable(Exception):
    """Try again, with the same request id: a delta may or may not have been stored."""


class UnknownFormat(Exception):
    """A later release stored the schedule."""


class CannotStart(Exception):
    """The server cannot start, for a reason that its operator can mend."""


def quoted(name: str) -> str:
    """An id as it stands in a message: escaped, and cut if it is long."""
    return repr(name if len(name) <= 120 else name[:117] + "...")
