"""`kafka plan`: reassignments for a Kafka cluster. It changes nothing in the cluster."""

import shlex
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import click

from .._errors import InvalidArgument
from .._files.content import Content
from .._files.units import BYTES, Titled
from .._kafka.cluster import RACK, Cluster, Layout, read_cluster
from .._kafka.plan import DEFAULT_EPSILON, Plan, make_plan, places, replica_id
from .._kafka.waves import as_json, steps
from .._messages import options_of
from ..v1.model_pb2 import Move
from . import options
from .one_shot import NOT_CERTIFIED, check_report_path, html_flag
from .report import write_report
from .summary import print_certificate
from .terminal import counted, natural, print_table, progress, shown, warn

_UNITS = ("B", "KiB", "MiB", "GiB", "TiB", "PiB")


def _bytes(count: float) -> str:
    power = min(max(0, (int(count).bit_length() - 1) // 10), len(_UNITS) - 1)
    return f"{count / 1024**power:,.{min(power, 1)}f} {_UNITS[power]}"


def _check_unused(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InvalidArgument(f"--out {folder} is not a folder")
    if any(folder.glob("wave-*.json")) or any(folder.glob("rollback-*.json")):
        raise InvalidArgument(
            f"--out {folder} holds an earlier plan and its way back: name another folder"
        )


def _write(folder: Path, cluster: Cluster, plan: Plan) -> None:
    count, digits = len(plan.waves), max(3, len(str(len(plan.waves))))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for k, (before, wave) in enumerate(steps(cluster.layout, plan.waves)):
            (folder / f"rollback-{count - k:0{digits}}.json").write_text(as_json(before), "utf-8")
            (folder / f"wave-{k + 1:0{digits}}.json").write_text(as_json(wave), "utf-8")
    except OSError as error:
        raise InvalidArgument(f"cannot write to {folder}: {error.strerror}") from None


def _moves(cluster: Cluster, plan: Plan) -> list[tuple[Move, int, bool]]:
    """Each copy, its bytes, and whether its partition is nearly empty."""
    copying = plan.waves[: len(plan.waves) - plan.elects]
    return [
        (
            Move(job_id=replica_id(partition, k), from_machine=old, to_machine=new, wave=number),
            cluster.sizes[partition],
            partition in plan.nearly_empty,
        )
        for number, (before, wave) in enumerate(steps(cluster.layout, copying))
        for partition, replicas in wave.items()
        for k, (old, new) in enumerate(zip(before[partition], replicas, strict=True))
        if old != new
    ]


def _print_brokers(cluster: Cluster, final: Layout) -> None:
    def figures(layout: Layout) -> list[dict[str, str]]:
        held = Counter(broker for replicas in layout.values() for broker in replicas)
        led, used = Counter(replicas[0] for replicas in layout.values()), cluster.used(layout)
        return [
            {name: show(counts[name]) for name in cluster.brokers}
            for counts, show in ((used, _bytes), (held, "{:,}".format), (led, "{:,}".format))
        ]

    columns = list(zip(figures(cluster.layout), figures(final), strict=True))
    rows = [
        [name, shown(cluster.brokers[name].labels.get(RACK, ""))]
        + [f"{old[name]} -> {new[name]}" for old, new in columns]
        for name in sorted(cluster.brokers, key=natural)
    ]
    print_table([["broker", "rack", "disk", "replicas", "preferred leader of"], *rows], "<<>>>")


def _print_commands(folder: Path, count: int) -> None:
    server = '--bootstrap-server "$BOOTSTRAP"'
    tool = f'kafka-reassign-partitions.sh {server} --reassignment-json-file "$wave"'
    click.echo(
        f"""
Run the waves in order. Add --throttle BYTES_PER_SECOND to --execute to spare the network.

  for wave in {shlex.quote(str(folder))}/wave-*.json; do
    {tool} --execute || break
    until state=$({tool} --verify) &&
      ! echo "$state" | grep -q "in progress"; do sleep 5; done
  done
  kafka-leader-election.sh {server} --election-type preferred --all-topic-partitions

The way back is rollback-*.json, in order. If only N of the {count} waves ran, use the last N."""
    )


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
@options.drain_flag
@click.option(
    "--out", required=True, type=click.Path(path_type=Path), metavar="DIR", help="For the waves."
)
@click.option(
    "--epsilon", type=float, help=f"The balance to accept; {DEFAULT_EPSILON} if not given."
)
@click.option("--time-limit", type=float, metavar="SECONDS")
@options.waves_flag
@options.encoding_flags
@html_flag
@options.strict_flag
@options.connection_flags
def plan(out: Path, **flags: Any) -> None:
    """Even out the brokers' disks for the fewest bytes moved, and then the preferred leaders."""
    files, hints = (
        [flags[name] for name in ("topics", "log_dirs", "machines")],
        options.hints_of(flags),
    )
    _check_unused(out)
    check_report_path(flags["html"], files, out)
    cluster = read_cluster(files[0], files[1], files[2], hints)
    hints.check_all_applied(flags["machines"])
    options.drain(list(cluster.brokers.values()), flags["drain"])
    given: Any = {name: flags[name] for name in ("epsilon", "time_limit", "moves_per_machine")}
    chosen = options_of(None, given)
    with options.any_client(flags) as client, progress("Planning"):
        made = make_plan(client, cluster, chosen)
    _write(out, cluster, made)
    moves = _moves(cluster, made)
    if flags["html"]:
        before = places(cluster, cluster.layout)
        after = before | {move.job_id: move.to_machine for move, _, _ in moves}
        content, listed = (
            Content(made.instance, before, resources={"disk": Titled("disk", BYTES)}),
            [m for m, _, _ in moves],
        )
        write_report(flags["html"], "Kafka", content, after, listed, made.certificate)
    _present(out, cluster, made, moves)
    if flags["require_certified"] and not made.certificate.certified:
        sys.exit(NOT_CERTIFIED)


def _present(out: Path, cluster: Cluster, made: Plan, moves: list[tuple[Move, int, bool]]) -> None:
    for warning in made.warnings:
        warn(warning)
    if made.certificate.broken_rules:
        warn(f"this plan leaves {counted(made.certificate.broken_rules, 'rule')} broken: see Unmet")
    partitions = counted(len(cluster.layout), "partition")
    click.echo(f"{partitions} on {counted(len(cluster.brokers), 'broker')}\n")
    _print_brokers(
        cluster, cluster.layout | {p: own for wave in made.waves for p, own in wave.items()}
    )
    total = sum(size for _, size, _ in moves)
    click.echo(f"\n{total:,} bytes to move ({_bytes(total)}), in {counted(len(moves), 'replica')}.")
    if small := [size for _, size, nearly_empty in moves if nearly_empty]:
        click.echo(
            f"Of those, {len(small):,} are empty or nearly so ({_bytes(sum(small))}). They were"
            " placed to even out the counts, after the plan that the proof is of."
        )
    if made.elects:
        led = counted(len(made.waves[-1]), "partition")
        click.echo(f"The last wave gives {led} a new preferred leader, and copies nothing.")
    click.echo("\nThe makespan is the bytes on the fullest broker, and a move costs its bytes.")
    print_certificate(made.certificate)
    if made.waves:
        _print_commands(out, len(made.waves))
    else:
        click.echo("\nThere is nothing to do, so no wave is written.")
