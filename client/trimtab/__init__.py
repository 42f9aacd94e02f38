"""The client of Trimtab, which keeps jobs balanced across machines while moving as few as it can.

Replies are the messages of `trimtab.v1`.
"""

from ._async import AsyncClient, AsyncSchedule
from ._batch import Batch, Preview
from ._connection import Tls
from ._errors import (
    AlreadyExists,
    Conflict,
    FailedPrecondition,
    InvalidArgument,
    NotFound,
    PermissionDenied,
    ResourceExhausted,
    TrimtabError,
    Unauthenticated,
    Unavailable,
)
from ._private import private_server
from ._sync import Client, Schedule, Watch
from ._watch import AsyncWatch, Mirror
from ._waves import Outcome, run_waves

__all__ = [
    "AlreadyExists",
    "AsyncClient",
    "AsyncSchedule",
    "AsyncWatch",
    "Batch",
    "Client",
    "Conflict",
    "FailedPrecondition",
    "InvalidArgument",
    "Mirror",
    "NotFound",
    "Outcome",
    "PermissionDenied",
    "Preview",
    "ResourceExhausted",
    "Schedule",
    "Tls",
    "TrimtabError",
    "Unauthenticated",
    "Unavailable",
    "Watch",
    "private_server",
    "run_waves",
]
