"""What a schedule has yet to do or cannot, beyond a certificate's first 20."""

import pytest

import trimtab
from tests.processes import Server
from trimtab._backlog import backlog_of
from trimtab.v1.backlog_pb2 import GetBacklogRequest
from trimtab.v1.model_pb2 import RULE_CAPACITY, RULE_DRAIN

ALL = {"count": 100}


def ask(schedule, **fields):
    return backlog_of(schedule, GetBacklogRequest(schedule_id=schedule.id, **fields))


def test_windows_of_the_broken_rules_make_up_the_whole_list(client, name):
    hosts = {f"m{k}": {"capacity": {"disk": 1}, "draining": k < 10} for k in range(25)}
    jobs = {f"j{k}": {"size": 1, "demand": {"disk": 2}, "pinned": True} for k in range(25)}
    schedule = client.create_schedule(name, jobs, hosts, {f"j{k}": f"m{k}" for k in range(25)})
    whole, proof = ask(schedule, broken_rules=ALL), schedule.created.certificate
    assert [each.rule for each in whole.broken_rules] == [RULE_CAPACITY] * 25 + [RULE_DRAIN] * 10
    assert whole.total_broken_rules == proof.broken_rules and whole.broken_rules[:20] == proof.unmet
    parts = (ask(schedule, broken_rules={"start": k, "count": 7}) for k in range(0, 49, 7))
    assert [each for part in parts for each in part.broken_rules] == list(whole.broken_rules)
    assert schedule.get().revision == 1


def test_only_a_job_that_waits_is_explained(client, name):
    jobs = {"runs": 1, "waits": {"size": 1, "demand": {"gpu": 1}}}
    schedule = client.create_schedule(name, jobs, 1)
    found = ask(schedule, job_ids=["runs", "waits", "unknown"])
    assert found.waiting_jobs == schedule.created.certificate.unmet and not found.moves_of_jobs


def test_the_moves_to_come_are_those_that_come_and_asking_changes_nothing(client, name):
    jobs = {f"j{k}": {"size": 1 + k % 5, "demand": {"disk": 1}} for k in range(40)}
    hosts = {f"m{k}": {"capacity": {"disk": 30}} for k in range(4)}
    places = {f"j{k}": f"m{k % 4}" for k in range(40)}

    def moves_made(schedule_id, asks):
        schedule = client.create_schedule(
            schedule_id, jobs, hosts, places, confirm_moves=True, moves_per_machine=1, epsilon=0.5
        )
        made = going = list(schedule.apply(trimtab.Batch().drain("m0").remove_machines("m1")).moves)
        foreseen = asks and ask(schedule, moves_to_come=ALL, broken_rules=ALL, job_ids=jobs)
        first = len(made)
        while going := list(schedule.confirm(*going).moves):
            made = made + going
            assert not asks or not ask(schedule, broken_rules=ALL).total_broken_rules
        return made[first:], foreseen

    later, foreseen = moves_made(name, asks=True)
    assert foreseen.moves_of_jobs == foreseen.moves_to_come and not foreseen.waiting_jobs
    assert len(later) > 10 and sorted(map(str, later)) == sorted(map(str, foreseen.moves_to_come))
    assert moves_made(f"{name}-unasked", asks=False)[0] == later


def test_bad_questions_are_refused(client, name):
    with pytest.raises(trimtab.NotFound):
        ask(client.schedule(name))
    with pytest.raises(trimtab.InvalidArgument, match="moves_to_come: at most 100"):
        ask(client.create_schedule(name), moves_to_come={"count": 101})


@pytest.mark.slow
def test_a_server_that_lacks_the_plan_says_so(tmp_path):
    with Server(tmp_path) as server, trimtab.Client(server.address) as client:
        jobs = dict.fromkeys("abcdef", 1)
        schedule = client.create_schedule("s", jobs, 1, confirm_moves=True, moves_per_machine=1)
        server.stop()
        server.start()
        found = ask(schedule, job_ids=jobs, moves_to_come=ALL)
        assert found.lacks_plan and not (found.waiting_jobs or found.moves_to_come)
        schedule.confirm(*schedule.created.moves)
        assert len(ask(schedule, moves_to_come=ALL).moves_to_come) == 4
