"""The one table from errors to status codes."""

from grpc import StatusCode

from trimtab_solvers import InvalidProblem, NotApplicable

from ._errors import (
    AlreadyExists,
    Invalid,
    NotFound,
    OverLimit,
    Stale,
    Unavailable,
    Unfinished,
    UnknownFormat,
    log,
)

_CODES: dict[type[Exception], StatusCode] = {
    Invalid: StatusCode.INVALID_ARGUMENT,
    InvalidProblem: StatusCode.INVALID_ARGUMENT,
    NotFound: StatusCode.NOT_FOUND,
    AlreadyExists: StatusCode.ALREADY_EXISTS,
    Stale: StatusCode.ABORTED,
    NotApplicable: StatusCode.FAILED_PRECONDITION,
    Unfinished: StatusCode.FAILED_PRECONDITION,
    UnknownFormat: StatusCode.FAILED_PRECONDITION,
    OverLimit: StatusCode.RESOURCE_EXHAUSTED,
    MemoryError: StatusCode.RESOURCE_EXHAUSTED,
    Unavailable: StatusCode.UNAVAILABLE,
}
REFUSALS = tuple(kind for kind in _CODES if kind is not MemoryError)


def status_of(error: BaseException) -> tuple[StatusCode, str]:
    for kind, code in _CODES.items():
        if isinstance(error, kind):
            # Clients may drop a status whose details pass 8 KB once they are percent-encoded.
            text = str(error) or "the server is out of memory"
            return code, text.encode()[:2000].decode(errors="ignore")
    log.error("a request failed unexpectedly", exc_info=error)
    return StatusCode.INTERNAL, "the server failed unexpectedly; its log has the cause"
