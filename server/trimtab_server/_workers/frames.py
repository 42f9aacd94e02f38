"""Messages between the server and a worker: pickles, each behind its length."""

import pickle
import struct
from typing import Any

HEADER = struct.Struct("!Q")

# From a worker, each with its content.
READY, FOUND, DONE, FAILED = "ready", "found", "done", "failed"


def frame(message: Any) -> bytes:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return HEADER.pack(len(body)) + body
