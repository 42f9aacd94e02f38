"""The server's settings. Each field is a flag and an environment variable."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ._errors import OverLimit

MIB = 1 << 20


def _flag(default: Any, help: str, metavar: str | None = None, least: float = 1) -> Any:
    return field(default=default, metadata={"help": help, "metavar": metavar, "least": least})


@dataclass(frozen=True)
class Settings:
    listen: str = _flag("127.0.0.1:50051", "Where to serve; port 0 picks one.", "HOST:PORT")
    data_dir: Path = _flag(Path("trimtab-data"), "Where the bundled Valkey keeps its data.")
    redis_url: str | None = _flag(None, "Use this Redis in place of the bundled Valkey.", "URL")
    no_store: bool = _flag(False, "Serve only the one-shot RPCs, with no Redis.")
    key_prefix: str = _flag(
        "trimtab:", "What every key starts with, so that Redis can be shared.", "TEXT"
    )
    wait_replicas: int = _flag(0, "Reply only once this many Redis replicas have a write.", least=0)
    redis_timeout: float = _flag(5.0, "How long to wait for Redis, in seconds.", least=0.1)
    history_revisions: int = _flag(10_000, "Revisions and request ids kept for each schedule.")
    history_bytes: int = _flag(64 * MIB, "Bytes of history kept for each schedule.")

    tls_cert: Path | None = _flag(None, "Serve TLS with this PEM certificate chain.")
    tls_key: Path | None = _flag(None, "The certificate's PEM private key.")
    tls_client_ca: Path | None = _flag(None, "Require client certificates from this PEM CA.")
    token_file: Path | None = _flag(None, "Require a bearer token listed in this file.")
    allow_insecure: bool = _flag(False, "Listen beyond loopback with neither TLS nor tokens.")

    metrics_listen: str | None = _flag(None, "Serve Prometheus metrics here.", "HOST:PORT")
    log_json: bool = _flag(False, "Write the log as one JSON object a line.")

    workers: int = _flag(8, "The most worker processes, for long solves.")
    worker_memory: int = _flag(4096 * MIB, "Bytes past which a worker is killed.")
    cache_bytes: int = _flag(1024 * MIB, "Bytes past which idle schedules leave memory.", least=0)
    request_memory: int = _flag(
        128 * MIB, "Bytes for handling large requests and snapshots at once."
    )
    max_jobs: int = _flag(2_000_000, "Jobs in an instance.")
    max_machines: int = _flag(100_000, "Machines in an instance.")
    max_pairs: int = _flag(20_000_000, "Listed (job, machine) pairs in an instance.")
    max_resources: int = _flag(32, "Resources that jobs demand, or that one machine has.")
    max_labels: int = _flag(256, "Labels of one machine or selector, and those that spreads use.")
    max_spreads: int = _flag(8, "Spreads of one job.")
    max_message_bytes: int = _flag(256 * MIB, "Bytes in a request.")
    max_id_bytes: int = _flag(4096, "Bytes in an id.")
    max_solve_seconds: float = _flag(600.0, "The longest time limit.", least=0.001)
    max_solves: int = _flag(64, "One-shot solves and creations under way.")
    max_streams: int = _flag(1024, "Open delta streams.")
    max_watchers: int = _flag(1024, "Open watches.")
    max_queued_deltas: int = _flag(65_536, "Deltas waiting on one schedule.")

    def enforce(self, limit: str, amount: float, what: str) -> None:
        """Refuse an `amount` of `what` that passes the named limit."""
        if amount > (most := getattr(self, limit)):
            flag = "--" + limit.replace("_", "-")
            raise OverLimit(f"{amount:,} {what} would pass the limit of {most:,} ({flag})")
