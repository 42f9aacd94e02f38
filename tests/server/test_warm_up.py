"""What a server compiles before it serves."""

import gc

import pytest
from numba.core.registry import CPUDispatcher

from trimtab_server._requests.warm import warm_up


@pytest.mark.slow
def test_no_delta_waits_for_the_compiler():
    def compiled():
        found = (each for each in gc.get_objects() if isinstance(each, CPUDispatcher))
        return {each.py_func.__name__ for each in found if each.signatures}

    warm_up()
    assert {"_shed", "_limit_that_costs", "first_unlevel", "_mark_members"} <= compiled()
    assert {
        "move_all",
        "job_to_hand_over",
        "_may_run",
        "read_jobs",
        "write_jobs_with_rules",
    } <= compiled()
    assert {"_same_rules", "_shrinkage", "_confined_to", "take_places_of_bulkier"} <= compiled()
    assert {"_tightest", "refill", "_search", "keeps_the_rules"} <= compiled()
    assert {"_choose", "_note_all", "_needless", "_first_faults", "shift"} <= compiled()
