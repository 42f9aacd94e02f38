"""The rules that are broken, and the jobs that wait."""

from collections.abc import Sequence

from ..._pages.parts import Cell, Listing
from ...v1.model_pb2 import RULE_PLACEMENT, Rule, Unmet
from .place import PAGE_SIZE
from .scene import JOB_TITLES, Scene, drawn


def _rule_cells(scene: Scene, unmet: Unmet) -> list[Cell]:
    return [
        Rule.Name(unmet.rule).removeprefix("RULE_").lower(),
        scene.place.machine(unmet.machine_id),
        scene.place.job(unmet.job_id) if unmet.job_id else "",
        scene.explained(unmet),
    ]


def _broken(scene: Scene) -> Listing:
    """The certificate has the first of them, until the server has said more."""
    proof, backlog, note = scene.mirror.certificate, scene.backlog, ""
    total = backlog.total_broken_rules if scene.needs_backlog else None
    pager = scene.place.pager("broken", proof.broken_rules if total is None else total)
    scene.question.broken_rules.start = pager.rows.start
    scene.question.broken_rules.count = PAGE_SIZE
    found: Sequence[Unmet]
    if total is None:
        found = [each for each in proof.unmet if each.rule != RULE_PLACEMENT][pager.rows.start :]
    else:
        found = backlog.broken_rules.get(pager.rows.start, ())
        if scene.board.moves_to_come:
            note = "those that no move to come will mend"
    if len(found) < len(pager.rows):
        note = scene.lack_of_an_answer
    rows: dict[object, Sequence[Cell]] = {
        (k, each.rule, each.job_id, each.machine_id): _rule_cells(scene, each)
        for k, each in zip(pager.rows, found, strict=False)
    }
    return Listing("Broken rules", ("Rule", "Machine", "Job", "Why"), rows, pager, note)


def _waiting(scene: Scene) -> Listing:
    def row(job: str) -> list[Cell]:
        return [*scene.job_cells(job), scene.why_it_waits(job)]

    jobs = sorted(scene.board.waiting, key=scene.importance)
    note = "the highest priority first, then the largest"
    return scene.place.listing("waiting", "Jobs that wait", (*JOB_TITLES, "Why"), jobs, row, note)


def unmet(scene: Scene) -> str:
    return drawn("lists", listings=[_broken(scene), _waiting(scene)])
