"""Telling a server that keeps rules from an older one, which would drop them in silence."""

import math
from typing import Any

from ._errors import FailedPrecondition
from .v1.model_pb2 import Options

# A server names what it can do in this entry of its replies' metadata.
HEADER = "trimtab-features"
_LIMIT = "trimtab-max-message-bytes"
# A one-shot call with this metadata is given a fixed effort, and no time limit.
FIXED_EFFORT = ("trimtab-effort", "fixed")

_FIELDS = {
    "jobs": ("demand", "selector", "spread"),
    "machines": ("labels", "capacity", "draining"),
}


def is_from_trimtab(metadata: Any) -> bool:
    """False for what a proxy or gRPC itself said, and for an older server."""
    return any(key == HEADER for key, _ in metadata or ())


def message_limit(metadata: Any) -> float:
    """The most bytes in a message, as a server says when a stream opens."""
    return next((int(value) for key, value in metadata or () if key == _LIMIT), math.inf)


def _option_in(options: Options) -> str | None:
    return next((name for name in ("level", "moves_per_machine") if getattr(options, name)), None)


def newer_field_in(message: Any) -> str | None:
    """A field of a request or a delta that an older server does not know, if there is one."""
    for field, value in message.ListFields():
        found = None
        if isinstance(value, Options):
            found = _option_in(value)
        elif field.name == "instance":
            found = newer_field_in(value)
        elif field.message_type and (names := _FIELDS.get(field.name.rpartition("_")[2])):
            known = [name for name in names if name in field.message_type.fields_by_name]
            found = next((name for item in value for name in known if getattr(item, name)), None)
        if found:
            return found
    return None


def refuse_newer_fields(message: Any, address: str, outcome: str = "") -> None:
    """For a server that is not known to keep rules."""
    if name := newer_field_in(message):
        raise FailedPrecondition(
            f"the server at {address} is too old to honour {name!r}: upgrade it{outcome}"
        )
