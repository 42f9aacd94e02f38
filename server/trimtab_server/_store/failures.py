"""What each failure of Redis means to a caller."""

import re

from redis import exceptions

from .._errors import OverLimit, Unavailable

# Before version 7, Redis gives the code of an error within a script only inside its text.
_WRAPPED = re.compile(r"\B-(OOM|READONLY) ")
_KINDS = {"OOM": exceptions.OutOfMemoryError, "READONLY": exceptions.ReadOnlyError}
# These errors say how Redis is now, and not what it can do.
_PASSING = (
    exceptions.ReadOnlyError,
    exceptions.AskError,
    exceptions.TryAgainError,
    exceptions.ClusterDownError,
)
_PASSING_CODES = re.compile(r"\b(BUSY|NOREPLICAS|MISCONF|UNBLOCKED|LOADING)\b|WAIT cannot be used")


class Unfit(Unavailable):
    """Redis answers, but cannot do what Trimtab needs of it."""


def unwrapped(error: exceptions.ResponseError) -> exceptions.ResponseError:
    found = _WRAPPED.search(str(error)) if type(error) is exceptions.ResponseError else None
    return _KINDS[found[1]](str(error)[found.end() :]) if found else error


def in_script(error: Unfit, script: str) -> Unfit:
    """With the command that failed, since Redis gives only its line."""
    line = re.search(r"user_script: ?(\d+)", str(error.__cause__))
    text = "".join(script.split("\n")[int(line[1]) - 1 :][:1]) if line else ""
    command = re.search(r"redis\.call\('(\w+)'", text)
    return Unfit(f"{error}, at {command[1]}") if command else error


def refusal(error: BaseException) -> Exception:
    """Redis's own words are used only where they cannot hold a password or a request's data."""
    words = re.sub(r"(,? with args beginning| script: (\w+, )?on @).*", "", str(error))
    words = words.rpartition("@user_script")[2].lstrip(": 0123456789")[:200].strip()
    if isinstance(error, exceptions.OutOfMemoryError):
        return OverLimit("Redis is full (maxmemory), so nothing was stored")
    if isinstance(error, exceptions.AuthenticationError):
        words = "it refused the user name or password"
    elif isinstance(error, exceptions.AskError | exceptions.TryAgainError):
        words = "the schedule's slot is being migrated between nodes of the Cluster"
    elif isinstance(error, TimeoutError | exceptions.TimeoutError):
        words = "it did not answer within --redis-timeout"
    elif isinstance(error, exceptions.ResponseError):
        if not (isinstance(error, _PASSING) or _PASSING_CODES.search(words)):
            return Unfit(f"Redis refused a command: {words}")
    elif not isinstance(error, exceptions.ConnectionError):
        words = type(error).__name__
    return Unavailable(f"Redis is not available: {words}")
