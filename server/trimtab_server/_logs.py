"""The log, on standard error, as text or as JSON."""

import json
import logging
from datetime import UTC, datetime

from trimtab.v1.schedule_pb2 import Update
from trimtab.v1.solver_pb2 import ReoptimizeResponse

from ._errors import log, quoted

# A plan that costs this many times its bound is logged.
_FAR_ABOVE = 3

# The step that hands out a plan's moves, where those are confirmed.
PACE = "pace"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def configure(as_json: bool) -> None:
    handler = logging.StreamHandler()
    text = logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    handler.setFormatter(_Json() if as_json else text)
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.captureWarnings(True)
    logging.getLogger("trimtab").setLevel(logging.INFO)


def log_if_drastic(plan: Update | ReoptimizeResponse) -> None:
    """If it stops jobs, or costs far more than is proven to be needed."""
    cost, least = plan.certificate.migration_cost, plan.certificate.migration_cost_lower_bound
    # A few moves of a larger plan have no bound of their own.
    if not (cost or len(plan.moves) > 1) or PACE in plan.certificate.steps:
        return
    said = []
    if stops := sum(move.HasField("stop_in_wave") for move in plan.moves):
        said.append(f"stops {stops:,} of the {len(plan.moves):,} jobs that it moves")
    # While a rule is broken no bound on the cost is claimed, so there is none to be far above.
    if cost > _FAR_ABOVE * least and not plan.certificate.broken_rules:
        said.append(f"costs {cost:,.6g}, of which {least:,.6g} is proven to be needed")
    if said and isinstance(plan, Update):
        subject = f"revision {plan.revision} of schedule {quoted(plan.schedule_id)}"
        log.warning("%s %s", subject, " and ".join(said))
    elif said:
        log.warning("a one-shot plan %s", " and ".join(said))
