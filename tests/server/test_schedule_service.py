import pytest

from tests.wire import hopeless, job, machines, refused
from trimtab.v1 import model_pb2
from trimtab.v1.schedule_pb2 import ListSchedulesRequest


def test_a_repeat_gets_the_first_reply_and_changes_nothing(wire, name):
    wire.create(name, [job("y")])
    for k, change in enumerate(
        [{"upsert_jobs": [job("x")]}, {"edit_jobs": [{"id": "y", "size": 2}]}]
    ):
        delta = {"request_id": f"r{k}", "expected_revision": 1 + 2 * k, **change}
        first = wire.apply(name, **delta)
        wire.apply(name, remove_jobs=["x"])
        assert wire.apply(name, **delta) == first
        with refused("INVALID_ARGUMENT", f"r{k}", "different"):
            wire.apply(name, request_id=f"r{k}", remove_jobs=["y"])
    assert wire.get(name).revision == 5


def test_repeats_sent_ahead_are_applied_once(wire, name):
    wire.create(name)
    send, replies = wire.stream()
    for k in [*range(50), *range(100), 99]:
        send(name, request_id=str(k), upsert_jobs=[job(f"j{k}")])
    send(None)
    assert [r.update.revision - 2 for r in replies] == [*range(50), *range(100), 99]


REJECTED = [
    ({"upsert_jobs": [job("good"), job("bad", -1)]}, 3, "bad"),
    ({"upsert_jobs": [job("both")], "remove_jobs": ["both"]}, 3, "both"),
    ({"upsert_machines": machines("C"), "remove_machines": ["C"]}, 3, "C"),
    ({"remove_jobs": ["x"], "placements": {"x": "A"}}, 3, "placements"),
    ({"upsert_jobs": [job("new")], "placements": {"new": "nowhere"}}, 3, "nowhere"),
    ({"edit_jobs": [{"id": "absent", "size": 1}]}, 3, "absent"),
    ({"edit_jobs": [{"id": "x", "size": -1}]}, 3, "size"),
    ({"set_options": {"epsilon": 7}, "override_options": {"epsilon": 0.1}}, 3, "epsilon"),
    ({"remove_jobs": ["x"], "expected_revision": 0}, 10, "revision"),
    (
        {"upsert_machines": [{"id": "C", "speed": 2}], "set_options": {"algorithm": 6}},
        9,
        "identical",
    ),
    ({"override_options": {"time_limit": {"seconds": 601}}}, 8, "--max-solve-seconds"),
]


def test_a_rejection_changes_nothing_and_leaves_the_stream_open(wire, name):
    wire.create(name, [job("x")])
    before, (send, replies) = wire.get(name), wire.stream()
    for fields, code, word in REJECTED:
        send(name, request_id="same", **fields)
        rejection = next(replies).rejection
        assert rejection.code == code and word in rejection.message
    assert wire.get(name) == before
    send("absent")
    assert next(replies).rejection.code == 5
    send(name, request_id="same", upsert_jobs=[job("y")])
    update = next(replies).update
    assert (update.revision, update.certificate.makespan, update.certificate.epsilon) == (
        2,
        5,
        0.05,
    )


def test_a_dry_run_plans_what_the_real_delta_does(wire, name):
    wire.create(name, [job(f"j{k}", k) for k in range(30)])
    before, change = wire.get(name), {"upsert_machines": machines("C"), "upsert_jobs": [job("new")]}
    trial = wire.apply(name, dry_run=True, **change)
    assert trial.revision == 1 and wire.get(name) == before
    assert wire.apply(name, **change).moves == trial.moves


def test_moves_start_from_the_placements(wire, name):
    wire.create(name, [job("x"), job("y")], assignment={"x": "A", "y": "B"})
    (move,) = wire.apply(name, placements={"y": "A"}).moves
    assert (move.from_machine, move.to_machine, move.forced) == ("A", "B", False)
    held = wire.apply(name, placements={"x": "A", "y": "A"}, hold=True)
    assert not held.moves and not held.certificate.certified
    assert dict(wire.get(name).loads) == {"A": 10, "B": 0}


def test_an_override_holds_for_one_delta_and_set_options_for_all(wire, name):
    wire.create(name, options={"epsilon": 0.2, "time_limit": {"seconds": 599, "nanos": 1}})
    assert wire.apply(name, override_options={"epsilon": 0.3}).certificate.epsilon == 0.3
    assert (
        wire.apply(name, override_options={"time_limit": {"seconds": 600}}).certificate.epsilon
        == 0.2
    )
    wire.apply(name, set_options={})
    assert wire.apply(name).certificate.epsilon == 0.05
    assert wire.get(name).options == model_pb2.Options()


def test_a_job_waits_until_a_machine_can_run_it(wire, name):
    wire.create(name, [job("x", eligible_machines=["A", "later"], migration_cost=9)])
    update = wire.apply(name, remove_machines=["A", "never"])
    assert list(update.moves) == [
        model_pb2.Move(job_id="x", from_machine="A", forced=True, reason="REASON_PLACEMENT")
    ]
    assert (update.waiting_jobs, update.certificate.migration_cost) == (1, 0)
    lost, unknown = update.warnings
    assert "job 'x'" in lost and "never" in unknown and not wire.get(name).assignment
    assert wire.apply(name, upsert_machines=[{"id": "later", "cordoned": True}]).waiting_jobs == 1
    update = wire.apply(name, edit_machines=[{"id": "later", "cordoned": False}])
    assert list(update.moves) == [
        model_pb2.Move(job_id="x", to_machine="later", reason="REASON_PLACEMENT")
    ]


def test_an_edit_keeps_the_other_fields(wire, name):
    wire.create(name, [job("x", eligible_machines=["B"], migration_cost=4, pinned=True)])
    wire.apply(name, edit_jobs=[{"id": "x", "size": 0, "pinned": False}])
    assert wire.get(name).instance.jobs[0] == model_pb2.Job(
        **job("x", 0, eligible_machines=["B"], migration_cost=4)
    )


@pytest.mark.parametrize("jobs", [8, 4000])
def test_empty_deltas_carry_on_what_a_budget_stopped(wire, name, jobs):
    options = {"migration_budget": jobs // 4, "epsilon": 0}
    wire.create(name, [job(f"j{k}", 1) for k in range(jobs)], ["A"], options=options)
    updates = [wire.apply(name, upsert_machines=machines("B")), wire.apply(name), wire.apply(name)]
    assert [len(update.moves) for update in updates] == [jobs // 4, jobs // 4, 0]
    assert [u.certificate.stop_reason == model_pb2.STOP_REASON_BUDGET for u in updates] == [
        True,
        False,
        False,
    ]


def test_with_no_time_every_job_is_still_placed(wire, name):
    wire.create(name, options={"time_limit": {}, "algorithm": "ALGORITHM_FPT"})
    update = wire.apply(name, upsert_jobs=[job(f"j{k}") for k in range(9)])
    assert (
        len(update.moves) == 9
        and update.certificate.stop_reason == model_pb2.STOP_REASON_TIME_LIMIT
    )


@pytest.mark.parametrize("algorithm", range(1, 8))
def test_a_named_algorithm_runs_on_every_delta_and_does_not_reshuffle(wire, name, algorithm):
    wire.create(
        name, [job(f"j{k}", 1 + k % 7) for k in range(40)], options={"algorithm": algorithm}
    )
    update = wire.apply(name, upsert_jobs=[job("new", 4)])
    step = model_pb2.Algorithm.Name(algorithm).removeprefix("ALGORITHM_").lower()
    assert step in update.certificate.steps and update.certificate.migration_cost <= 1
    assert not wire.apply(name).moves


def test_a_slow_schedule_does_not_hold_up_another_on_the_same_stream(wire, name):
    wire.create(name, instance=hopeless())
    wire.create(name + "quick")
    send, replies = wire.stream()
    send(name, override_options={"epsilon": 0, "time_limit": {"seconds": 100}})
    send(name + "quick")
    assert next(replies).schedule_id == name + "quick"
    replies.cancel()
    assert wire.apply(name).revision == 2


def test_ids_are_only_text(wire, name):
    ids = ["{a}", "a:b", "%7B", " ", "\0", "*", "\r\n", "0", "00", "é", "e\u0301", "😀" * 1000]
    for each in ids:
        wire.create(name + each, [job(i) for i in ids], ids)
        wire.apply(name + each, request_id=each, remove_jobs=[each])
    assert all(set(wire.get(name + each).assignment) == set(ids) - {each} for each in ids)


def test_listing_pages_through_every_schedule_by_id(wire, name):
    for k in (3, 1, 4, 0, 2):
        wire.create(f"{name}{k}", [job("x")])
    wire.delete(f"{name}2")
    request, found = ListSchedulesRequest(page_size=2), []
    while (page := wire.schedules.ListSchedules(request)).next_page_token:
        assert len(page.schedules) == 2
        found, request.page_token = [*found, *page.schedules], page.next_page_token
    mine = [s for s in (*found, *page.schedules) if s.id.startswith(name)]
    assert [s.id[-1] for s in mine] == list("0134")
    assert all(s.uid and s.certificate.makespan == 5 and not s.assignment for s in mine)
    with refused("INVALID_ARGUMENT", "page_token"):
        wire.schedules.ListSchedules(ListSchedulesRequest(page_token="made up"))


def test_a_deleted_schedule_leaves_nothing_to_the_next_of_its_id(wire, name):
    first = wire.create(name, [job("x")])
    wire.apply(name, request_id="r", upsert_jobs=[job("y")])
    with refused("ALREADY_EXISTS", name):
        wire.create(name)
    wire.delete(name)
    for call in (wire.get, wire.delete, wire.apply):
        with refused("NOT_FOUND", name):
            call(name)
    assert wire.create(name).uid != first.uid
    assert wire.apply(name, request_id="r").revision == 2 and not wire.get(name).assignment


def test_a_watch_sends_each_revision_once_in_order_and_resumes(wire, name):
    uid = wire.create(name).uid
    events = wire.watch(name)
    assert next(events).snapshot == wire.get(name)
    updates = [wire.apply(name, upsert_jobs=[job(f"j{k}")]) for k in range(300)]
    seen = [next(events) for _ in updates]
    assert [event.revision.update for event in seen] == updates
    resumed = wire.watch(name, after_revision=2, uid=uid, stamp=seen[0].stamp)
    assert [next(resumed) for _ in seen[1:]] == seen[1:]
    for stale in (
        {"after_revision": 2, "uid": "other"},
        {"after_revision": 2, "stamp": "other"},
        {"after_revision": 999},
    ):
        assert next(wire.watch(name, **stale)).snapshot.revision == 301
    wire.delete(name)
    with refused("NOT_FOUND"):
        next(events)


def test_a_watch_from_beyond_the_last_revision_opens_with_a_snapshot(wire, name):
    wire.create(name)
    assert next(wire.watch(name, after_revision=2**63 - 1)).snapshot.revision == 1
