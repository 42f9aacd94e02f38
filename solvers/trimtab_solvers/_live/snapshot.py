"""A live schedule as a problem for a full solve."""

from typing import NamedTuple

import numpy as np

from .._model.arrays import NOWHERE, Array, Model
from .._model.names import Names
from .._model.pools import part_of
from .._model.rules import Rules
from .._model.types import Options, balances_of
from .._steps.start import Question
from .state import LiveState


class Snapshot(NamedTuple):
    """The runnable jobs and the present machines as a model of their own, with their slots."""

    model: Model
    rules: Rules
    job_slots: Array
    machine_slots: Array

    def named(self, by_slot: Names) -> Names:
        return by_slot._replace(
            job=lambda j: by_slot.job(self.job_slots[j]),
            machine=lambda i: by_slot.machine(self.machine_slots[i]),
        )


def snapshot_of(state: LiveState, homeless: Array) -> Snapshot:
    chosen = state.homes >= 0
    chosen[homeless] = True
    job_slots, machine_slots = np.flatnonzero(chosen), np.flatnonzero(state.present)
    model = part_of(state.model, job_slots, machine_slots)
    rules = state.rules.snapshot(job_slots, machine_slots)
    return Snapshot(model, rules, job_slots, machine_slots)


def question_of(state: LiveState, snapshot: Snapshot, options: Options) -> Question:
    """With no move forced."""
    model, rules, jobs, machines = snapshot
    question = Question(model, rules, np.zeros(len(jobs)), np.full(len(jobs), NOWHERE), options)
    if options.moves_per_group:
        question = question._replace(groups=state.rules.groups_of(jobs))
    if not options.balance:
        return question
    names = [each.resource for each in balances_of(options)]
    return question._replace(balanced=state.rules.balanced(names, jobs, machines))
