"""`trimtab kafka plan`, on clusters that exist only as files."""

import json
from collections import Counter

import pytest

from tests.kafka.fakes import PaperCluster, paper_cluster, read_waves

SMALL = PaperCluster(
    {("t", 0): [1, 2], ("t", 1): [2, 1]}, {("t", 0): 500, ("t", 1): 700}, {1: "a", 2: "b", 3: "a"}
)


@pytest.mark.parametrize("seed", range(2))
def test_every_wave_keeps_the_rules_and_the_way_back_leads_back(plan, tmp_path, seed):
    cluster = paper_cluster(300, 6, 4, seed)
    disk = int(1.02 * max(cluster.used(cluster.layout).values()))
    flags = ("--drain", "1", "--moves-per-machine", "10", "--html", str(tmp_path / "plan/r.html"))
    done = plan(*cluster.write(tmp_path, disk), *flags)
    assert done.exit_code == 0 and "It is level" in done.stdout, done.output
    now, (*copies, leaders) = dict(cluster.layout), read_waves(tmp_path / "plan")
    for wave in copies:
        both = now | {p: list({*own, *now[p]}) for p, own in wave.items()}
        coming = Counter(b for p, own in wave.items() for b in set(own) - set(now[p]))
        assert max(cluster.used(both).values()) <= disk and max(coming.values()) <= 10
        now |= wave
        assert not cluster.crowded(now)
    assert all(set(own) == set(now[p]) for p, own in leaders.items())
    now |= leaders
    assert f"\n{cluster.moved(now):,} bytes to move" in done.stdout
    assert [len(own) for own in now.values()] == [len(own) for own in cluster.layout.values()]
    used, held = cluster.used(now), Counter(b for own in now.values() for b in own)
    led = Counter(own[0] for own in now.values())
    assert 1 not in held and max(used.values()) < 1.06 * min(used[b] for b in held)
    assert (
        max(held.values()) < 1.5 * min(held.values()) and max(led.values()) - min(led.values()) < 2
    )
    for wave in read_waves(tmp_path / "plan", "rollback"):
        now |= wave
    assert now == cluster.layout and "Racks" in (tmp_path / "plan/r.html").read_text("utf-8")
    assert "an earlier plan" in plan(*cluster.write(tmp_path)).stderr


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("topics", "\tElr: \tLastKnownElr: ", ""),
        (
            "topics",
            "\tElr: \tLastKnownElr: ",
            "\tOffline: \tAdding Replicas: \tRemoving Replicas: ",
        ),
        (
            "topics",
            "Topic: t\tPartitionCount: 2",
            "[12:00] WARN a banner\nTopic:t\tPartitionCount:2",
        ),
        ("topics", "\t", "    "),
        ("topics", "\n", "\r\n"),
        ("log-dirs", ", ", ",\n  "),
        ("machines", "id,rack,disk", "id,zone,disk"),
        ("machines", "id,rack,disk\n1,a,\n", "Broker,Rack,Capacity (GB)\n1,a,2\n"),
        (
            "machines",
            "id,rack,disk\n1,a,\n2,b,\n3,a,\n",
            "".join(
                f"h:9092 (id: {b} rack: {r}) -> (\n\tProduce(0): 0 to 9\n)\n"
                for b, r in SMALL.racks.items()
            ),
        ),
        (
            "machines",
            "id,rack,disk\n1,a,\n2,b,\n3,a,\n",
            json.dumps([{"id": b, "rack": r} for b, r in SMALL.racks.items()]),
        ),
    ],
)
def test_old_and_new_forms_give_one_plan(plan, tmp_path, name, old, new):
    command, path = SMALL.write(tmp_path), tmp_path / name
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    assert "\n500 bytes to move" in plan(*command).output


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (
            "topics",
            "Isr: 1,2\t",
            "Isr: 1,2\tAdding Replicas: 2\tRemoving Replicas: \t",
            "t-0 is being reassigned",
        ),
        ("topics", "Isr: 1,2", "Isr: 1", "broker 2 that is offline or out of sync"),
        ("topics", "Leader: 1", "Leader: none", "t-0 is offline"),
        ("topics", "PartitionCount: 2", "PartitionCount: 3", "3 partitions, but 2 are listed"),
        ("topics", "\tIsr: 1,2", "", "line 2: this line lacks"),
        ("log-dirs", '"isFuture": false', '"isFuture": true', "between folders"),
        ("log-dirs", '"error": null', '"error": "KafkaStorageException"', "on broker 1 is offline"),
        ("log-dirs", '"t-1"', '"u-1"', "has no log of t-1"),
        ("log-dirs", "}]}]}\n", "", "cut short"),
        ("machines", "2,b,\n", "", "machines: broker 2 is missing"),
        ("machines", "3,a,\n", "3,a,\n4,b,\n", "log-dirs: broker 4 is missing"),
        ("machines", "3,a,", "3,,", "broker 3 has no rack"),
    ],
)
def test_what_would_need_a_guess_is_refused(plan, tmp_path, name, old, new, words):
    command, path = SMALL.write(tmp_path), tmp_path / name
    path.write_text(path.read_text().replace(old, new))
    done = plan(*command)
    assert done.exit_code == 2 and words in done.stderr and not (tmp_path / "plan").exists()


def test_logs_of_other_topics_count_on_their_disks(plan, tmp_path):
    command = SMALL.write(tmp_path, disk=1300)
    hidden = PaperCluster(
        SMALL.layout | {("other", 0): [3]}, SMALL.sizes | {("other", 0): 1000}, SMALL.racks
    )
    (tmp_path / "log-dirs").write_text(hidden.log_dirs())
    done = plan(*command, "--drain", "1")
    assert "other-0 on broker 3" in done.stderr and "Unmet: Broker 1 still has" in done.stdout
    assert all(3 not in own for wave in read_waves(tmp_path / "plan") for own in wave.values())
