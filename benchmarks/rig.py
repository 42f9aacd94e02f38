"""What every row runs on: a real server, the peers, and a place for the figures."""

import contextlib
import pickle
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import trimtab
from tests.processes import Server, wait_until
from trimtab.v1.model_pb2 import Job
from trimtab.v1.schedule_pb2 import Delta, Update
from trimtab_server._settings import Settings

from .cases import Case, Fields
from .peers.question import Question

ROOT = Path(__file__).parents[1]
Rows = Iterator[dict[str, Any]]

# A plain MILP with more variables than this does not fit in memory beside its solver.
_MOST_VARIABLES = 5_000_000
# Each peer gets its full time under each setting. No one setting suits every instance.
PEERS = {
    "CP-SAT": ("cp_sat 2", "cp_sat 8"),
    "HiGHS": ("highs",),
    "Rebalancer": ("meta single swap", "meta singleFast swap", "meta singleGreedy swap"),
}


class Result(NamedTuple):
    makespan: float
    cost: float
    seconds: float
    bound: float


@dataclass
class Rig:
    folder: Path
    data: Path | None

    def fresh(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.folder))

    def server(self, *flags: object, env: dict[str, str] | None = None) -> Server:
        return Server(self.fresh(), "--workers", Settings.workers, *flags, env=env)

    @contextlib.contextmanager
    def client(self) -> Iterator[trimtab.Client]:
        with self.server() as server, trimtab.Client(server.address) as client:
            settle(server)
            client.create_schedule("first", {"job": 1}, 1).apply()
            yield client

    def best(
        self, name: str, case: Case, seconds: float, cap: float | None = None
    ) -> Result | None:
        """A peer at its best setting: the cheapest within `cap`, or else the shortest."""
        results = filter(None, (self.ask(peer, case, seconds, cap) for peer in PEERS[name]))
        return min(
            results, key=lambda r: (r.makespan if cap is None else r.cost, r.seconds), default=None
        )

    def consult(self, peer: str, question: object, seconds: float) -> Any:
        """A peer's answer, or None if it is a minute late."""
        path = self.folder / "question"
        path.write_bytes(pickle.dumps(question))
        command = [
            str(ROOT / ".venv-peers/bin/python"),
            "-m",
            "benchmarks.peers",
            str(path),
            *peer.split(),
        ]
        try:
            done = subprocess.run(
                command, cwd=ROOT, capture_output=True, text=True, timeout=seconds + 60
            )
        except subprocess.TimeoutExpired:
            return None
        if done.returncode:
            raise RuntimeError(f"{peer} failed: {done.stderr[-2000:]}")
        return pickle.loads(path.read_bytes())

    def ask(
        self,
        peer: str,
        case: Case,
        seconds: float,
        cap: float | None = None,
        hint: Mapping[str, str] | None = None,
    ) -> Result | None:
        """A peer's answer as the evaluator sees it. None if it has none, or none within the cap."""
        names = list(case.machines)
        if not peer.startswith("meta") and len(names) * len(case.jobs) > _MOST_VARIABLES:
            return None
        index, alike = {name: i for i, name in enumerate(names)}, set(case.machines.values()) == {1}
        times: list[dict[int, float] | float] = [
            fields["size"]
            if alike and not {"times", "eligible_machines"} & set(fields)
            else {index[m]: case.time(job, m) for m in fields.get("eligible_machines", names)}
            for job, fields in case.jobs.items()
        ]
        homes = [index.get(case.before.get(job, ""), -1) for job in case.jobs]
        start = [index[hint[job]] for job in case.jobs] if hint else None
        question = Question(
            len(names), times, homes, list(map(case.cost, case.jobs)), cap, seconds, start
        )
        answer = self.consult(peer, question, seconds)
        if answer is None or answer.assignment is None:
            return None
        makespan, cost = case.evaluate(
            {j: names[i] for j, i in zip(case.jobs, answer.assignment, strict=True)}
        )
        legal = cap is None or makespan <= cap * (1 + 1e-6)
        return Result(makespan, cost, answer.seconds, answer.bound) if legal else None


def settle(server: Server) -> None:
    """Wait for the spare worker to finish loading, so that it takes no core from a measurement."""
    wait_until(lambda: len(server.workers()) > 1 and all(w.nice() > 0 for w in server.workers()))


def delta_of(changes: Mapping[str, Fields | None], schedule_id: str = "") -> Delta:
    return Delta(
        schedule_id=schedule_id,
        upsert_jobs=[Job(id=name, **fields) for name, fields in changes.items() if fields],
        remove_jobs=[name for name, fields in changes.items() if not fields],
    )


def change(case: Case, changes: Mapping[str, Fields | None]) -> None:
    for name, fields in changes.items():
        if fields:
            case.jobs[name] = fields
        else:
            del case.jobs[name], case.before[name]


def after(case: Case, update: Update | None) -> dict[str, str]:
    assert update is not None
    return case.before | {move.job_id: move.to_machine for move in update.moves}
