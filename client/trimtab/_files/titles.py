"""What the titles of columns mean. In each list, the first name outranks the others."""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

from .._amounts import unit_in


class Titled(NamedTuple):
    """A resource's column: its title, and whether it is in bytes, in seconds or in no unit."""

    title: str
    kind: str
    # Whether it has a unit such as Gi. And by id, each amount in a unit such as G, were that 10^9.
    is_binary: bool = False
    in_thousands: Mapping[str, float] = {}


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


JOB = _words(
    "id job jobid jobname name task taskid taskname test testname testfile file filename path shard"
    " shardid key item partition"
)
# These are ids only where no title of those above is.
OTHER_JOB = _words("spec nodeid classname class suite table index topic vm pod")
TIMES = _words("duration time seconds secs ms minutes runtime elapsed processingtime")
SIZE = ("size", *TIMES, *_words("weight load work length bytes jobsize estimate"))
HOME = _words(
    "currentmachine machine machineid current host node worker runner server assignedto assignment"
    " currenthost currentnode"
)
COST = _words("migrationcost cost movecost")
PIN = _words("pinned pin fixed locked")
ELIGIBLE = _words("eligiblemachines eligible eligibility allowed allowedmachines")
PRIORITY = _words("priority prio")
GROUP = _words("group replicagroup spreadgroup")
SPREAD_BY = _words("spreadby spread")
PER_MACHINE = _words("permachine perhost pernode")

MACHINE = _words("id machine machineid name host hostname node worker runner server")
BROKER = _words("brokerid broker id nodeid")
SPEED = _words("speed capacity weight rate")
CORDON = _words("cordoned cordon unschedulable")
DRAIN = _words("draining drain")
PRICE = _words(
    "price cost hourlyprice hourlycost priceperhour costperhour pricehour costhour monthlyprice"
    " monthlycost pricepermonth costpermonth priceusd costusd priceeur costeur usd eur"
)
PLACES = _words("zone rack region")

NOTES = _words("note notes remark remarks comment comments description")
TOTALS = _words("total totals sum grandtotal summe gesamt insgesamt totale")
_MEASURES = frozenset(
    SIZE
    + TOTALS
    + _words(
        "avg average mean median min max stddev std variance percent pct count counts num number n"
        " tests cases specs examples assertions failures failed errors skipped passed passes runs"
        " retries attempts rows records lines files docs documents items messages objects keys"
        " memory mem ram disk storage cores cpus qps rps iops requests calls reads writes latency"
        " throughput usage used priority rank score age year timestamp setup teardown wall real"
        " user sys start end replicas partitions shards durations times sizes"
    )
)


_BRACKETS = str.maketrans("【】〔〕", "()()")
UNIT_IN_TITLE = re.compile(r"\s*[(\[].*[)\]]$|[ _-][kmgt]i?b$", re.IGNORECASE)


def plain_name(title: str) -> str:
    """Without its unit. A title in capitals must meet the same in another file's small letters."""
    return UNIT_IN_TITLE.sub("", narrow(title)).strip().lower()


def narrow(text: str) -> str:
    """In Unicode's plain forms, so that full-width letters and brackets are the usual ones."""
    return unicodedata.normalize("NFKC", text).translate(_BRACKETS)


def folded(name: str) -> str:
    """What is left of a name without its case and its Unicode form."""
    return narrow(name).casefold()


def key_of(title: str) -> str:
    """A column's title without its case, spacing, or a unit such as "(s)" or "_ms"."""
    title = re.sub(r"[(\[].*[)\]]", "", narrow(title).lower())
    title = re.sub(
        r"(?<=\w)[ _-]+(in[ _]+)?(ms|s|secs?|seconds|mins?|minutes|[kmg]b)$", "", title.strip()
    )
    return re.sub(r"[\W_]", "", title)


def _is_measure(title: str) -> bool:
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", re.sub(r"[(\[].*[)\]]", "", title))
    words = words[:-1] if len(words) > 1 and unit_in(words[-1]) else words
    if re.search(r"\d", title):
        return bool(re.fullmatch(r"p(50|75|90|95|99\d*)", key_of(title)))
    return len(title) > 1 and any(word.lower() in _MEASURES for word in words)


def are_measures(titles: list[str]) -> bool:
    """Whether these name things about a job, and so cannot be machines."""
    return len(set(map(unit_in, titles))) > 1 or 2 * sum(map(_is_measure, titles)) >= len(titles)


def are_plainly_machines(titles: list[str]) -> bool:
    return all(len(title) == 1 or re.search(r"\d", title) for title in titles)
