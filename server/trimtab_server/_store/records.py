"""The storage formats: a schedule's keys, and what a revision writes to them."""

import json
import random
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import quote

from trimtab.v1.model_pb2 import Certificate, Options
from trimtab.v1.schedule_pb2 import Delta, Revision, Update

from .._errors import UnknownFormat, quoted

# A later format keeps out the servers that would ignore a part of the schedule: in format 2 its
# rules, in format 3 `keep_running` and `balance`, in format 4 `confirm_moves` and
# `moves_per_group`, and in format 5 `pack`, matches, priorities and what was reported. Before
# format 4 the ledger is empty.
PLAIN, WITH_RULES, KEPT_RUNNING, PACED, REPORTED = FORMATS = b"1", b"2", b"3", b"4", b"5"
# Seeded by the system. Stamps need to differ, but not to be secret.
_STAMPS = random.Random()
_HASHES = ("jobs", "machines", "assignment", "ledger")


def check_format(schedule_id: str, found: bytes) -> None:
    if found not in FORMATS:
        raise UnknownFormat(
            f"schedule {quoted(schedule_id)} is stored in format {found.decode(errors='replace')},"
            f" and this server reads up to {FORMATS[-1].decode()}: upgrade the server"
        )


def format_of(options: Options) -> bytes:
    """The oldest format whose servers would honour these options."""
    if options.pack:
        return REPORTED
    if options.confirm_moves or options.moves_per_group:
        return PACED
    if options.keep_running or options.balance:
        return KEPT_RUNNING
    return WITH_RULES if options.level or options.moves_per_machine else PLAIN


def format_after(delta: Delta) -> bytes:
    """An older server would trust the bound of a plan that had `keep_running`, if only once."""
    if delta.HasField("report"):
        return REPORTED
    kept_running = KEPT_RUNNING if delta.override_options.keep_running else PLAIN
    return max(kept_running, format_of(delta.set_options))


def new_stamp() -> str:
    return _STAMPS.randbytes(8).hex()


class Keys:
    """In the order that the scripts expect."""

    def __init__(self, prefix: str, schedule_id: str, scratch: str = "") -> None:
        self.schedule_id = schedule_id
        self._prefix = prefix + "{" + quote(schedule_id, safe="") + "}:" + scratch
        names = ("meta", "log", "requests", *_HASHES)
        self.all = [(self._prefix + name).encode() for name in names]
        self.meta, self.hashes = self.all[0], self.all[3:]

    def staging(self) -> list[bytes]:
        token = new_stamp()
        return [f"{self._prefix}staged:{token}:{name}".encode() for name in _HASHES]


class Head(NamedTuple):
    """A revision's stamp is random, so it differs from that of a lost revision of its number."""

    uid: str
    revision: int
    stamp: str


class Entry(NamedTuple):
    request_id: str
    stamp: str
    message: bytes
    # The revision's changes to the ledger, as `packed` gives them.
    ledger: bytes = b""


class Page(NamedTuple):
    """`entries` follow the revision asked for; None if the history does not go on from there."""

    head: Head
    entries: list[Entry] | None
    # The revision that the request id made (or 0), and its message if that is still kept.
    applied: int
    reply: Revision | None


Fields = dict[str, bytes | None]


def packed(changes: Fields) -> bytes:
    texts = {name: value and value.decode() for name, value in changes.items()}
    return json.dumps(texts, separators=(",", ":")).encode() if texts else b""


def unpacked(data: bytes) -> Fields:
    texts = json.loads(data) if data else {}
    return {name: text and text.encode() for name, text in texts.items()}


@dataclass
class Writes:
    """The four hashes, or changes to them: None deletes a field."""

    jobs: Fields = field(default_factory=dict)
    machines: Fields = field(default_factory=dict)
    assignment: Fields = field(default_factory=dict)
    ledger: Fields = field(default_factory=dict)
    # The whole hash of jobs after these changes, if it is at hand. A large write then reads none.
    every_job: Mapping[str, bytes] | None = None
    # The whole table of forecasts. Empty if there is none, or no change to it.
    forecasts: bytes = b""

    @property
    def hashes(self) -> tuple[Fields, ...]:
        return self.jobs, self.machines, self.assignment, self.ledger

    def merge(self, later: "Writes") -> None:
        self.jobs |= later.jobs
        self.machines |= later.machines
        self.assignment |= later.assignment
        self.ledger |= later.ledger
        self.forecasts = later.forecasts or self.forecasts

    def add(self, delta: Delta, update: Update, jobs: Fields | None = None) -> None:
        """`jobs` are the delta's upserts, if they are serialized already."""
        if jobs is None:
            jobs = {job.id: job.SerializeToString() for job in delta.upsert_jobs}
        self.jobs |= jobs
        for name in delta.remove_jobs:
            self.jobs[name] = self.assignment[name] = None
        for machine in delta.upsert_machines:
            self.machines[machine.id] = machine.SerializeToString()
        for name in delta.remove_machines:
            self.machines[name] = None
        for name in delta.placements:
            self.assignment[name] = delta.placements[name].encode() or None
        for move in update.moves:
            self.assignment[move.job_id] = move.to_machine.encode() or None


@dataclass
class Stored:
    """A schedule as it stood at one revision."""

    head: Head
    options: Options
    certificate: Certificate
    content: Writes
    format: bytes = PLAIN

    def advance(self, entry: Entry) -> None:
        revision = Revision.FromString(entry.message)
        self.head = Head(self.head.uid, revision.update.revision, entry.stamp)
        self.certificate = revision.update.certificate
        if revision.delta.HasField("set_options"):
            self.options = revision.delta.set_options
        self.content.add(revision.delta, revision.update)
        self.content.ledger |= unpacked(entry.ledger)
        self.format = max(self.format, format_after(revision.delta))
