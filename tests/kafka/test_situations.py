"""What administrators meet and ask for, on clusters that exist only as files."""

import json
import math
import random
import re
from collections import Counter
from dataclasses import replace

import pytest

from tests.kafka.fakes import PaperCluster, paper_cluster, read_waves, with_traffic
from trimtab._adapters.kafka.cluster import Cluster
from trimtab._adapters.kafka.outputs import Partition
from trimtab._adapters.kafka.replicas import Replicas, Topics
from trimtab._adapters.kafka.waves import copies_past_a_disk, within_kafkas_limits
from trimtab._adapters.kafka.wishes import Wishes
from trimtab.v1.model_pb2 import Machine, Options

GB = 10**9


@pytest.fixture
def planned(plan, tmp_path):
    def run(cluster, *flags, disk=None, command=None):
        """The layout after the waves. `said` has the command's result."""
        run.said = plan(*(command or cluster.write(tmp_path, disk)), *flags)
        assert run.said.exit_code == 0, run.said.output
        layout = dict(cluster.layout)
        for wave in read_waves(tmp_path / "plan"):
            layout |= wave
        return layout

    return run


def dealt(topics, brokers, racks, factor=3):
    """Each topic's partitions, of these sizes, go round the first so many brokers."""
    cluster = PaperCluster({}, {}, dict(enumerate(racks, 1)))
    for topic, sizes in topics.items():
        for k, size in enumerate(sizes):
            cluster.layout[topic, k] = [1 + (k + copy) % brokers for copy in range(factor)]
            cluster.sizes[topic, k] = size
    return cluster


def counts(layout, topic=None, end=None):
    return Counter(b for p, own in layout.items() if topic in (None, p[0]) for b in own[:end])


def test_unequal_disks_that_are_equally_full_are_left_alone(planned):
    cluster = dealt({"t": [20 * GB] * 100}, 4, "abab", factor=2)
    for k in range(100):
        cluster.layout["t", k] = ([1, 2] if k < 20 else [3, 4])[:: 1 if k % 2 else -1]
    disks = {1: 1000 * GB, 2: 1000 * GB, 3: 4000 * GB, 4: 4000 * GB}
    assert planned(cluster, disk=disks) == cluster.layout and "40% -> 40%" in planned.said.stdout


@pytest.mark.slow
def test_a_larger_disk_gets_its_share_of_the_bytes_and_of_each_topic(planned):
    cluster = dealt({"t": [GB] * 60, "idle": [0] * 60}, 2, "abab", factor=2)
    layout = planned(cluster, disk={1: 100 * GB, 2: 100 * GB, 3: 300 * GB, 4: 300 * GB})
    assert all(counts(layout, topic)[1] <= 16 for topic in ("t", "idle"))


def test_each_large_topic_ends_even(planned):
    cluster = dealt({f"t{k}": [80 * GB >> k] * 36 for k in range(8)}, 6, "abc" * 3)
    layout = planned(cluster)
    for k in range(8):
        assert max(counts(layout, f"t{k}").values()) <= 13
        assert max(counts(layout, f"t{k}", 1).values()) <= 5
    assert cluster.moved(layout) <= 1.02 * cluster.used(layout).total() / 3


def test_a_busy_topic_has_one_leader_on_each_broker(planned):
    cluster = dealt({"busy": [GB] * 4, **{f"idle{k}": [1000] * 3 for k in range(9)}}, 3, "aaaa")
    assert set(counts(planned(cluster), "busy", 1).values()) == {1}


@pytest.mark.parametrize("listed", [True, False])
def test_a_dead_broker_is_rebuilt_elsewhere(planned, plan, tmp_path, listed):
    cluster = dealt({"t": [GB] * 24}, 6, "abcabc")
    command = cluster.write(tmp_path)
    alive = {p: [b for b in own if b != 2] for p, own in cluster.layout.items()}
    rest = PaperCluster(alive, cluster.sizes, {b: r for b, r in cluster.racks.items() if b != 2})
    (tmp_path / "log-dirs").write_text(rest.log_dirs())
    topics = cluster.topics().replace("Leader: 2", "Leader: 3")
    (tmp_path / "topics").write_text(re.sub(r"(Isr: \S*?)(2,|,2)", r"\1", topics))
    if not listed:
        (tmp_path / "machines").write_text(
            (tmp_path / "machines").read_text().replace("2,b,\n", "")
        )
    assert "give --drain 2" in plan(*command).stderr
    layout = planned(cluster, "--drain=2", command=command)
    assert 2 not in counts(layout) and counts(layout).total() == 72 and not cluster.crowded(layout)


@pytest.mark.slow
def test_no_partition_loses_a_rack(planned):
    cluster = dealt({f"t{k}": [GB + k * GB // 3] * 12 for k in range(5)}, 6, "abcabcabab", factor=4)
    assert all(len({cluster.racks[b] for b in own}) == 3 for own in planned(cluster).values())


def test_the_only_layout_there_is_breaks_no_rule(planned):
    cluster = dealt({"t": [GB] * 5}, 5, "aaabc", factor=5)
    assert planned(cluster) == cluster.layout and "broken" not in planned.said.output


def test_an_election_is_advised_where_the_preferred_leaders_do_not_lead(planned, tmp_path):
    cluster = dealt({"t": [GB] * 6}, 3, "abc")
    command = cluster.write(tmp_path)
    (tmp_path / "topics").write_text(re.sub(r"Leader: \d", "Leader: 1", cluster.topics()))
    assert planned(cluster, command=command) == cluster.layout and "election" in planned.said.stdout
    assert len(json.loads((tmp_path / "plan/elections.json").read_text())["partitions"]) == 4


def test_leaders_change_about_as_often_as_there_is_a_surplus(planned, tmp_path):
    cluster, rng = dealt({"t": [GB] * 3000}, 12, "abc" * 4), random.Random(0)
    for own in cluster.layout.values():
        rng.shuffle(own)
    command, weights = cluster.write(tmp_path), {b: 3 + (b - 1) // 3 % 2 for b in cluster.racks}
    rows = "".join(f"{b},{rack},{weights[b]}\n" for b, rack in cluster.racks.items())
    (tmp_path / "machines").write_text("id,rack,weight\n" + rows)
    shares = {b: math.ceil(3000 * weight / sum(weights.values())) for b, weight in weights.items()}
    surplus = sum(max(0, n - shares[b]) for b, n in counts(cluster.layout, end=1).items())
    layout = planned(cluster, "--leaders-only", command=command)
    assert not cluster.moved(layout) and all(
        n <= shares[b] for b, n in counts(layout, end=1).items()
    )
    assert sum(own[0] != cluster.layout[p][0] for p, own in layout.items()) <= 1.4 * surplus


def test_traffic_ends_even_for_less_than_cruise_control_moved(planned, tmp_path):
    cluster = with_traffic(paper_cluster(600, 9, 3))
    layout = planned(cluster, f"--html={tmp_path / 'r.html'}", "--throttle=50M")
    for amounts in (cluster.used(layout), counts(layout), *cluster.rates(layout)):
        assert max(amounts.values()) <= 1.09 * sum(amounts.values()) / 12
    assert cluster.moved(layout) < 723 * GB
    copies = sum(len(set(own) - set(cluster.layout[p])) for p, own in layout.items())
    page = (tmp_path / "r.html").read_text("utf-8")
    assert f"in {copies:,} replicas" in page and f"Copies ({copies:,})" in page
    assert "makespan" not in page.lower() + planned.said.stdout and "at 50 MiB/s" in page


@pytest.mark.parametrize(
    "traffic",
    [
        "topic,in,out\nhot,4000,8000\n",
        "Topic;In (KB/s);Out (KB/s)\nhot;4;8\n",
        "TOPIC,IN (KB/S),OUT (MB/s)\nhot,4,8\n",
        "topic,partition,in,out\nhot,0,1 MB/s,2 MB/s\nhot,,4 MB/s,8 MB/s\n",
    ],
)
def test_a_topics_traffic_is_shared_by_its_partitions(planned, tmp_path, traffic):
    (tmp_path / "rates").write_text(traffic)
    cluster = dealt({"hot": [GB] * 4}, 4, "abab", factor=2)
    planned(cluster, f"--traffic={tmp_path / 'rates'}")
    assert "in +0%, out +0%" in planned.said.stdout


@pytest.mark.slow
def test_topics_that_are_left_out_stay_as_they_are(planned):
    cluster = dealt({"logs-a": [GB] * 9, "logs-b": [GB] * 9, "t": [GB] * 18}, 3, "abcabc")
    layout = planned(cluster, "--exclude=logs-*")
    assert cluster.moved(layout) and all(
        layout[p] == cluster.layout[p] for p in layout if p[0] != "t"
    )


def test_no_more_is_copied_than_the_limit(planned):
    cluster = paper_cluster(300, 6, 3)
    assert 25 * 2**30 < cluster.moved(planned(cluster, "--max-bytes=50G")) <= 50 * 2**30


def test_replication_factors_rise_and_fall(planned):
    cluster = dealt({"up": [GB] * 12}, 6, "abcabc", factor=2)
    down = dealt({"down": [GB] * 12}, 6, "abcabc")
    cluster = replace(
        cluster, layout=cluster.layout | down.layout, sizes=cluster.sizes | down.sizes
    )
    layout = planned(cluster, "--replication-factor=up=3", "--replication-factor=down=2")
    assert all(len(set(own)) == {"up": 3, "down": 2}[p[0]] for p, own in layout.items())
    assert not cluster.crowded(layout) and cluster.moved(layout) == 12 * GB


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--replication-factor=t=1", "min.insync.replicas=2"),
        ("--replication-factor=t=4", "needs 4 brokers"),
        ("--replication-factor=t", "TOPIC=COUNT"),
        ("--exclude=nothing", "no topic is named like"),
        ("--max-bytes=lots", "takes bytes"),
        ("--drain=9", "no broker '9'"),
        ("--drain=1", "only 2 would stay"),
    ],
)
def test_what_cannot_be_done_is_refused(plan, tmp_path, flag, words):
    cluster = dealt({"t": [GB] * 3}, 3, "abc")
    command = cluster.write(tmp_path)
    (tmp_path / "topics").write_text(
        cluster.topics().replace("Configs: ", "Configs: min.insync.replicas=2")
    )
    done = plan(*command, flag)
    assert done.exit_code == 2 and words in done.stderr


def test_a_log_folder_that_is_much_fuller_gets_a_warning(planned, tmp_path):
    cluster = dealt({"t": [GB] * 3}, 3, "abc")
    command = cluster.write(tmp_path)
    empty = '{"logDir": "/spare", "error": null, "partitions": []}'
    (tmp_path / "log-dirs").write_text(
        cluster.log_dirs().replace('"logDirs": [', f'"logDirs": [{empty}, ', 1)
    )
    planned(cluster, command=command)
    assert "on broker 1, /data has 100% of the bytes and /spare 0%" in planned.said.stderr


def test_a_repair_of_racks_that_fills_a_disk_is_said_and_can_be_left_out(planned, tmp_path):
    cluster = dealt({"t": [10 * GB] * 9}, 3, "aaab", factor=2)
    disks = dict.fromkeys(range(1, 5), 100 * GB)
    assert counts(planned(cluster, disk=disks))[4] == 9
    assert re.search("broker 4 goes from 0% to 90% full.*--no-rack-repair", planned.said.stderr)
    (tmp_path / "plan").rename(tmp_path / "first")
    assert counts(planned(cluster, "--no-rack-repair", disk=disks))[4] <= 5


def test_the_drain_of_a_whole_rack_says_what_is_lost(planned):
    planned(dealt({"t": [GB] * 6}, 3, "abcab"), "--drain=3")
    assert "a rack is lost to 6 partitions" in planned.said.stderr


@pytest.mark.slow
def test_a_small_topic_gets_no_more_crowded_on_a_large_broker(planned):
    cluster = dealt({f"t{k}": [GB] * 4 for k in range(10)}, 4, "aaaaa", factor=1)
    layout = planned(cluster, disk=dict.fromkeys(range(1, 5), 100 * GB) | {5: 1000 * GB})
    assert {max(counts(layout, f"t{k}").values()) for k in range(10)} == {1}


def test_what_is_left_undone_is_said_of_brokers(planned):
    planned(dealt({"t": [GB] * 6}, 3, "aaa", factor=1), "--drain=3", f"--max-bytes={GB}")
    assert f"Unmet: Broker 3 still has {GB:,} bytes, of t-" in planned.said.stdout


def test_a_copy_that_overfills_a_disk_again_gets_a_warning():
    a, b, c, d = (Partition("t", k) for k in range(4))
    layout = {a: ["1"], b: ["1"], c: ["1"], d: ["2"]}
    brokers = {name: Machine(id=name, capacity={"disk": 2 * GB}) for name in "123"}
    cluster = Cluster(brokers, set(), layout, {}, {}, dict.fromkeys(layout, GB), Counter())
    (said,) = copies_past_a_disk(cluster, [{a: ["3"]}, {d: ["1"]}, {b: ["3"]}])
    assert said.startswith("broker 1 ") and f"wave 2 takes copies up to {3 * GB:,} bytes" in said
    assert not list(copies_past_a_disk(cluster, [{a: ["3"], b: ["3"]}, {d: ["1"]}]))


def test_a_topic_that_stays_crowded_is_found_in_the_layout():
    layout = {Partition(topic, k): ["1"] for topic in ("crowded", "even") for k in range(6)}
    brokers = {name: Machine(id=name) for name in "123"}
    cluster = Cluster(brokers, set(), layout, {}, {}, dict.fromkeys(layout, GB), Counter())
    replicas = Replicas(cluster, Wishes(Options()), layout)
    final = layout | {Partition("even", k): ["123"[k % 3]] for k in range(6)}
    assert list(replicas.crowded_topics(final, Topics.EVEN)) == [("crowded", "1")]
    assert not list(replicas.crowded_topics(final, Topics.NO_WORSE))


@pytest.mark.parametrize(
    "flags",
    [("--leaders-only", "--drain=3"), ("--drain=3", "--drain=4", "--replication-factor=t=2")],
)
def test_no_wave_lists_a_dead_broker(planned, tmp_path, flags):
    cluster = dealt({"t": [GB] * 24}, 6, "abcabc")
    command, dead = cluster.write(tmp_path), {3, 4} if "--drain=4" in flags else {3}
    logs = json.loads(cluster.log_dirs().splitlines()[1])
    logs["brokers"] = [each for each in logs["brokers"] if each["broker"] not in dead]
    (tmp_path / "log-dirs").write_text(json.dumps(logs))
    described = cluster.topics()
    for broker in dead:
        described = described.replace(
            f"Leader: {broker}\tReplicas: {broker},4,5", f"Leader: 5\tReplicas: {broker},4,5"
        )
        described = described.replace(
            f"Leader: {broker}\tReplicas: {broker},5,6", f"Leader: 5\tReplicas: {broker},5,6"
        )
    (tmp_path / "topics").write_text(described)
    final, waves = planned(cluster, *flags, command=command), read_waves(tmp_path / "plan")
    assert waves and all(dead.isdisjoint(own) for wave in waves for own in wave.values())
    assert ("keep their preferred leaders" in planned.said.stderr) == ("--leaders-only" in flags)
    assert "--leaders-only" in flags or all(len(own) == 2 for own in final.values())


@pytest.mark.slow
def test_waves_and_elections_stay_within_what_kafka_takes_at_once(planned, tmp_path):
    layout = {(f"t{k // 1000}", k % 1000): [1, 2] for k in range(24_000)}
    final = planned(
        PaperCluster(layout, dict.fromkeys(layout, 1), {1: "a", 2: "b"}), "--leaders-only"
    )
    assert counts(final, end=1) == {1: 12_000, 2: 12_000}
    elections = [json.loads(path.read_text()) for path in (tmp_path / "plan").glob("elections*")]
    assert sorted(len(each["partitions"]) for each in elections) == [3000, 9000]
    assert list(map(len, read_waves(tmp_path / "plan"))) == [9000, 3000]


def test_no_topics_throttled_replicas_pass_the_length_of_a_setting():
    start = {Partition("t", k): ["101", "102", "103"] for k in range(3000)}
    parts = within_kafkas_limits(start, [{p: ["101", "102", "104"] for p in start}])
    assert sum(map(len, parts)) == 3000 and len(parts) > 1
    for part in parts:
        assert len(",".join(f"{p.number}:{name}" for p in part for name in start[p])) < 32_767
