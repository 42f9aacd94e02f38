"""The same text is the same amount in a table, in a flag and as a rate of Kafka's."""

import pytest

from trimtab import InvalidArgument, _files
from trimtab._adapters.kafka.commands import _size, _throttle
from trimtab._adapters.kafka.outputs import Partition
from trimtab._adapters.kafka.traffic import read_traffic
from trimtab._cli_shared.balance_flags import balances_in
from trimtab._files.source import Hints, Source

MIB, GIB = 2**20, 2**30


@pytest.fixture
def routes(tmp_path):
    def saved(text):
        (tmp_path / "table").write_text(text, "utf-8")
        return str(tmp_path / "table")

    def demand(text, name="memory"):
        path = saved(f"id\tsize\tdemand:{name}\na\t1\t{text}\n")
        return _files.read_jobs(path, Hints()).instance.jobs[0].demand[name]

    def ignore_below(text, name="memory"):
        flags = {"balance": [name], "ignore_below": [f"{name}={text}"]}
        return balances_in(flags, (), ())[0].ignore_below

    def traffic(text):
        source = Source(saved(f"topic\tin\tout\nt\t{text}\t{text}\n"), Hints())
        rates, _ = read_traffic(source, {Partition("t", 0): ["1"]})
        return rates[Partition("t", 0)].produced

    return {
        "demand": demand,
        "ignore_below": ignore_below,
        "max_bytes": lambda text: _size("--max-bytes", text),
        "throttle": _throttle,
        "traffic": traffic,
    }


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *((text, 1000) for text in ("1000", "1e3", "1_000", "1000 B", "1000 bytes")),
        *((text, 1.5 * GIB) for text in ("1.5G", "1,5G", "1.5 GiB", "1.5gb", "1536Mi", "1.500G")),
        (".5K", 512),
        ("1,000,000", 1e6),
    ],
)
def test_every_route_reads_the_same_value(routes, text, value):
    assert {name: read(text) for name, read in routes.items()} == dict.fromkeys(routes, value)


@pytest.mark.parametrize("text", ["lots", "-1", "1,500G", "1.2.3G", "5 parsecs", "nan", "1e999"])
def test_every_route_refuses_the_same_text(routes, text):
    for read in routes.values():
        with pytest.raises(InvalidArgument):
            read(text)


@pytest.mark.parametrize("text", ["50MB/s", "50M/s", "50 MiB / sec", "50MBps", "50mb/s"])
def test_a_throttle_and_traffic_read_the_same_rate(routes, text):
    assert routes["throttle"](text) == routes["traffic"](text) == 50 * MIB


@pytest.mark.parametrize("text", ["50Mbps", "50mbps", "50 Mb/s", "50Mbit", "1Tb/s", "9 Gibit/s"])
def test_a_rate_in_bits_is_refused(routes, text):
    for name in ("throttle", "traffic"):
        with pytest.raises(InvalidArgument, match="is in bits"):
            routes[name](text)


def test_a_lone_m_goes_by_what_it_is_an_amount_of(routes):
    assert routes["demand"]("500m", "cpu") == routes["ignore_below"]("500m", "cpu") == 0.5
    assert routes["throttle"]("500m") == routes["max_bytes"]("500m") == 500 * MIB
    for name in ("demand", "ignore_below"):
        with pytest.raises(InvalidArgument):
            routes[name]("500m")


def test_each_flag_keeps_to_its_own_kind(routes):
    assert routes["ignore_below"]("40%") == 0.4 and routes["ignore_below"]("1m30s") == 90
    refused = ("ignore_below", "101%"), ("max_bytes", "5s"), ("throttle", "50Mb")
    for name, text in refused:
        with pytest.raises(InvalidArgument):
            routes[name](text)
