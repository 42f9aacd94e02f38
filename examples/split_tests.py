"""Split tests over CI runners, and keep each on its runner so that caches stay warm.

Usage: python split_tests.py DURATIONS RUNNERS PLAN

DURATIONS is a JSON object of test to seconds, such as pytest-split's .test_durations.
PLAN is a JSON object of test to runner. It is read if it exists, and then written.
"""

import json
import sys
from pathlib import Path

import trimtab


def main(durations: Path, runners: int, plan: Path) -> None:
    seconds = json.loads(durations.read_text("utf-8"))
    before = json.loads(plan.read_text("utf-8")) if plan.exists() else {}
    with trimtab.private_server(schedules=False) as address, trimtab.Client(address) as client:
        reply = client.reoptimize(seconds, runners, before, epsilon=0.02)
    plan.write_text(json.dumps(dict(reply.assignment), indent=1, sort_keys=True), "utf-8")
    proof = reply.certificate
    print(
        f"the slowest runner takes {proof.makespan:.0f} s, and no split beats"
        f" {proof.makespan_lower_bound:.0f} s; {proof.migration_cost:.0f} tests changed runner"
    )


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]))
