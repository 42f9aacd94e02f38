"""Telling a server that honours all of a request from an older one, which would drop a part."""

import math
from collections.abc import Iterator, Set
from typing import Any

from ._errors import FailedPrecondition
from .v1.model_pb2 import Options

# A server names what it can do in this entry of its replies' metadata, with commas between.
HEADER = "trimtab-features"
_LIMIT = "trimtab-max-message-bytes"
# A one-shot call with this metadata is given a fixed effort, and no time limit.
FIXED_EFFORT = ("trimtab-effort", "fixed")

# This feature came with the fixed effort, and stands for that too.
RULES = "rules"
MOTION = "motion"
_FEATURE_OF_OPTION = {
    "level": RULES,
    "moves_per_machine": RULES,
    "keep_running": "keep_running",
    "balance": "balance",
    "confirm_moves": MOTION,
    "moves_per_group": MOTION,
    "pack": "pack",
    "allow_waiting": "pack",
}
_FEATURE_OF_CHANGE = {"failed_moves": MOTION, "report": "report"}
_FEATURE_OF_FIELD = {
    "jobs": dict.fromkeys(("demand", "selector", "spread"), RULES)
    | {"match": "match", "priority": "priority"},
    "machines": dict.fromkeys(("labels", "capacity", "draining"), RULES),
}


def features_in(metadata: Any) -> frozenset[str]:
    """Empty for what a proxy or gRPC itself said, and for the oldest servers."""
    listed = (value for key, value in metadata or () if key == HEADER)
    return frozenset(name.strip() for value in listed for name in value.split(","))


def message_limit(metadata: Any) -> float:
    """The most bytes in a message, as a server says when a stream opens."""
    return next((int(value) for key, value in metadata or () if key == _LIMIT), math.inf)


def fields_beyond(message: Any, features: Set[str] = frozenset()) -> Iterator[str]:
    """The fields of a request or a delta that a server with just these features would ignore."""
    for field, value in message.ListFields():
        if isinstance(value, Options):
            for name, feature in _FEATURE_OF_OPTION.items():
                if getattr(value, name) and feature not in features:
                    yield name
        elif field.name in _FEATURE_OF_CHANGE:
            if _FEATURE_OF_CHANGE[field.name] not in features:
                yield field.name
        elif field.name == "instance":
            yield from fields_beyond(value, features)
        elif field.message_type and (own := _FEATURE_OF_FIELD.get(field.name.rpartition("_")[2])):
            known = field.message_type.fields_by_name
            names = [name for name in own if name in known and own[name] not in features]
            yield from (
                name for item in (value if names else ()) for name in names if getattr(item, name)
            )


def check_features(message: Any, features: Set[str], address: str, outcome: str = "") -> None:
    if name := next(fields_beyond(message, features), None):
        raise FailedPrecondition(
            f"the server at {address} is too old to honour {name!r}: upgrade it{outcome}"
        )
