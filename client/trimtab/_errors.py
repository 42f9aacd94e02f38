"""An exception for each status that a caller might handle."""

from grpc import StatusCode

from .v1.schedule_pb2 import Update


class TrimtabError(Exception):
    """`code` is the gRPC status."""

    code = StatusCode.UNKNOWN


class InvalidArgument(TrimtabError, ValueError):
    """The request or file is malformed. The message names the field and the id."""

    code = StatusCode.INVALID_ARGUMENT
    # From `carry_out`: the schedule's answer on learning that no move was made. It has the places
    # of any jobs that have no machine yet.
    update: Update | None = None


class NotFound(TrimtabError):
    """There is no such schedule."""

    code = StatusCode.NOT_FOUND


class AlreadyExists(TrimtabError):
    """The schedule's id is taken."""

    code = StatusCode.ALREADY_EXISTS


class Conflict(TrimtabError):
    """The schedule is no longer at the expected revision."""

    code = StatusCode.ABORTED


class FailedPrecondition(TrimtabError):
    """A job has no machine, or the named algorithm does not apply."""

    code = StatusCode.FAILED_PRECONDITION


class ResourceExhausted(TrimtabError):
    """The request passes a limit of the server's, or Redis is full."""

    code = StatusCode.RESOURCE_EXHAUSTED


class Unauthenticated(TrimtabError):
    """The token is missing or unknown."""

    code = StatusCode.UNAUTHENTICATED


class PermissionDenied(TrimtabError):
    """The token is read-only."""

    code = StatusCode.PERMISSION_DENIED


class Unavailable(TrimtabError):
    """No server answered in time. A delta may or may not have been applied."""

    code = StatusCode.UNAVAILABLE


_BY_NUMBER = {kind.code.value[0]: kind for kind in TrimtabError.__subclasses__()}


def error_for(number: int, message: str) -> TrimtabError:
    error = _BY_NUMBER.get(number, TrimtabError)(message)
    error.code = next((code for code in StatusCode if code.value[0] == number), error.code)
    return error
