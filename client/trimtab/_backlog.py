"""What a schedule has yet to do, or cannot."""

from grpc import StatusCode

from ._errors import FailedPrecondition, TrimtabError
from ._sync import Schedule
from .v1.backlog_pb2 import GetBacklogRequest, GetBacklogResponse


def backlog_of(schedule: Schedule, request: GetBacklogRequest) -> GetBacklogResponse:
    call = schedule._inner._connection.call("GetBacklog", request)
    try:
        reply: GetBacklogResponse = schedule._loop.run(call)
    except TrimtabError as error:
        if error.code is StatusCode.UNIMPLEMENTED:
            raise FailedPrecondition("the server is too old to say: upgrade it") from None
        raise
    return reply
