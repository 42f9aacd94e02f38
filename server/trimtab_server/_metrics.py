"""Prometheus metrics. No label holds an id, so none can be hostile or unbounded."""

import time
from collections.abc import Callable
from typing import NamedTuple

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    start_http_server,
)

from trimtab.v1.model_pb2 import Certificate

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60, 600)
_GAPS = (0, 0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1)


class Standing(NamedTuple):
    """How far a schedule's makespan, price or peak is above its bound, and if it is certified."""

    gap: float = 0.0
    certified: bool = True


def standing_of(certificate: Certificate) -> Standing:
    heights = [(certificate.makespan, certificate.makespan_lower_bound)]
    if certificate.HasField("packing"):
        heights.append((certificate.packing.price, certificate.packing.price_lower_bound))
    for peak in certificate.peaks:
        # A cap that is far above the bound is a use that was said to be low enough.
        heights.append((peak.use, max(peak.lower_bound, peak.cap / (1 + certificate.epsilon))))
    gaps = (height / bound - 1 for height, bound in heights if bound)
    return Standing(max([0.0, *gaps]), certificate.certified)


class Metrics:
    """Records nothing until it is served."""

    def __init__(self) -> None:
        self._on, self._registry = False, CollectorRegistry()
        ProcessCollector(registry=self._registry)
        self._latency = Histogram(
            "trimtab_request_seconds",
            "Time to answer a call, or one delta of a stream.",
            ("method", "code"),
            buckets=_SECONDS,
            registry=self._registry,
        )
        self._gap = Histogram(
            "trimtab_gap_ratio",
            "How far each answer's makespan, or its price, is above its lower bound.",
            buckets=_GAPS,
            registry=self._registry,
        )
        self._answers = self._counter("answers", "Assignments given out.", "certified")
        self._moves = self._counter("moves", "Moves given out, first placements included.")
        self._cost = self._counter("migration_cost", "Migration cost given out.")
        self._failures = self._counter("failed_moves", "Moves under way that have failed.")
        self._conflicts = self._counter("conflicts", "Commits that lost to another writer.")

    def _counter(self, name: str, help: str, *labels: str) -> Counter:
        return Counter(f"trimtab_{name}", help, labels, registry=self._registry)

    def gauge(self, name: str, help: str, read: Callable[[], float]) -> None:
        Gauge(f"trimtab_{name}", help, registry=self._registry).set_function(read)

    def serve(self, host: str, port: int) -> int:
        server, _ = start_http_server(port, host, self._registry)
        self._on = True
        return server.server_port

    def answered(self, method: str, code: str, started: float) -> None:
        if self._on:
            self._latency.labels(method, code).observe(time.monotonic() - started)

    def planned(self, certificate: Certificate, moves: int, failures: int = 0) -> None:
        if self._on:
            self._answers.labels("true" if certificate.certified else "false").inc()
            self._moves.inc(moves)
            self._failures.inc(failures)
            self._cost.inc(certificate.migration_cost)
            if bound := certificate.packing.price_lower_bound:
                self._gap.observe(certificate.packing.price / bound - 1)
            elif bound := certificate.makespan_lower_bound:
                self._gap.observe(certificate.makespan / bound - 1)

    def conflict(self) -> None:
        self._conflicts.inc()
