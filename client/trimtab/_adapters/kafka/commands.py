"""`kafka plan`: reassignments for a Kafka cluster. It changes nothing in the cluster."""

import sys
from pathlib import Path
from typing import Any

import click

from trimtab import InvalidArgument
from trimtab._amounts import BYTES, amount_in, as_size, may_be_in_bits
from trimtab._cli_shared import options
from trimtab._cli_shared.outputs import check_report_path
from trimtab._cli_shared.terminal import progress, warn
from trimtab._files.source import Source

from .cluster import Cluster, read_cluster
from .folder import check_unused, is_of_the_plan, write_plan
from .plan import DEFAULT_EPSILON, make_plan
from .report import Figures, print_plan, write_kafka_report
from .traffic import read_traffic
from .wishes import Wishes, check_wishes, factors_in, topics_like


def _size(flag: str, given: str | None) -> float | None:
    if given is None:
        return None
    if (size := amount_in(as_size(given), BYTES)) is None:
        raise InvalidArgument(f"{flag} takes bytes, as in 500M or 2T, not {given!r}")
    return size.value


def _throttle(given: str | None) -> float:
    if given and may_be_in_bits(given):
        raise InvalidArgument(
            f"--throttle takes bytes a second, as in 50M, and {given!r} is in bits: divide it by 8"
        )
    return _size("--throttle", given) or 0.0


def _wishes(cluster: Cluster, flags: options.Flags) -> Wishes:
    wishes = Wishes(
        options.effort_options(flags),
        {topic for each in flags["exclude"] for topic in topics_like(cluster, each, "--exclude")},
        factors_in(cluster, flags["replication_factor"]),
        flags["leaders_only"],
        _size("--max-bytes", flags["max_bytes"]),
        not flags["no_rack_repair"],
    )
    check_wishes(cluster, wishes)
    return wishes


@click.group()
def kafka() -> None:
    """Plan for a Kafka cluster."""


@kafka.command()
@click.option("--topics", required=True, metavar="FILE", help="From kafka-topics --describe.")
@click.option("--log-dirs", required=True, metavar="FILE", help="From kafka-log-dirs --describe.")
@click.option(
    "--machines",
    "-m",
    required=True,
    metavar="FILE",
    help="The columns id,rack and perhaps disk; or from kafka-broker-api-versions.",
)
@click.option("--traffic", metavar="FILE", help="The columns topic,in,out and perhaps partition.")
@click.option(
    "--drain", multiple=True, metavar="BROKER", help="Empty it, even if dead. May repeat."
)
@click.option("--leaders-only", is_flag=True, help="Change preferred leaders, and copy nothing.")
@click.option(
    "--exclude", multiple=True, metavar="TOPIC", help="Leave it be; * is any text. May repeat."
)
@click.option("--max-bytes", metavar="SIZE", help="The most to copy, as in 500G.")
@click.option(
    "--replication-factor", multiple=True, metavar="TOPIC=COUNT", help="Change it. May repeat."
)
@click.option("--no-rack-repair", is_flag=True, help="Let replicas that share a rack stay so.")
@click.option("--throttle", metavar="SIZE", help="Bytes a second for the script, as in 50M.")
@click.option(
    "--out", required=True, type=click.Path(path_type=Path), metavar="DIR", help="For the waves."
)
@click.option(
    "--epsilon", type=float, help=f"The balance to accept; {DEFAULT_EPSILON} if not given."
)
@click.option("--time-limit", type=float, metavar="SECONDS")
@options.waves_flag
@options.encoding_flags
@options.html_flag
@options.strict_flag
@options.connection_flags
def plan(out: Path, **flags: Any) -> None:
    """Even out the brokers' disks, replicas, leaders and traffic, for the fewest bytes moved."""
    files, hints = (flags["topics"], flags["log_dirs"], flags["machines"]), options.hints_of(flags)
    check_unused(out)
    check_report_path((*files, flags["traffic"]), flags, out)
    if flags["html"] and is_of_the_plan(Path(flags["html"]), out):
        raise InvalidArgument(f"--html {flags['html']} would overwrite a file of the plan")
    throttle = _throttle(flags["throttle"])
    cluster = read_cluster(files, flags["drain"], hints)
    if flags["traffic"]:
        source = Source(flags["traffic"], hints)
        cluster.traffic, cluster.traffic_is_in_bytes = read_traffic(source, cluster.layout)
    hints.check_all_applied(flags["machines"])
    wishes = _wishes(cluster, flags)
    with options.any_client(flags) as client, progress("Planning"):
        made = make_plan(client, cluster, wishes)
    write_plan(out, cluster, made, throttle)
    figures, proof = Figures(cluster, made, throttle), made.certificate
    if flags["html"]:
        write_kafka_report(flags["html"], figures, cluster)
    for warning in made.warnings:
        warn(warning)
    if proof and proof.broken_rules:
        warn("this plan leaves something undone: see Unmet")
    print_plan(figures, made, out)
    if flags["require_certified"] and proof and not proof.certified:
        sys.exit(options.NOT_CERTIFIED)
