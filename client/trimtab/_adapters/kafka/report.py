"""A Kafka plan in an administrator's words, for the terminal and as a page."""

import math
import shlex
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import click

from trimtab._cli_shared.terminal import print_table
from trimtab._pages import write_page
from trimtab._pages.charts import Chart
from trimtab._pages.parts import Figure, Table
from trimtab._words import counted, in_bytes, natural, number, shown

from .cluster import Cluster, Layout, Rates
from .folder import SCRIPT
from .outputs import Partition
from .plan import Plan
from .proof import proof_of
from .waves import steps, work_of

_TEMPLATE = "_adapters/kafka/report.html"
_MOST_WAVES = 20
Rows = tuple[list[str], list[list[str]]]


class Measure(NamedTuple):
    """Of each broker, before the plan and after it."""

    title: str
    before: Mapping[str, float]
    after: Mapping[str, float]
    say: Callable[[float], str]


def _count(count: float) -> str:
    return f"{count:,.0f}"


def _duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


class Figures:
    """Everything is worked out from the waves, so it agrees with their files."""

    def __init__(self, cluster: Cluster, plan: Plan, throttle: float) -> None:
        self._cluster, self._plan, self._throttle = cluster, plan, throttle
        self._names = sorted(cluster.brokers, key=natural)
        self.works = list(work_of(cluster, cluster.layout, plan.waves))
        self.copied = sum(work.total for work in self.works)
        self.replicas = sum(work.replicas for work in self.works)
        self.led = sum(own[0] != cluster.layout[p][0] for p, own in plan.final.items())
        self.size = (
            f"{counted(len(cluster.layout), 'partition')} on {counted(len(self._names), 'broker')}"
        )
        self.measures = list(self._measures())

    def _measures(self) -> Iterator[Measure]:
        cluster = self._cluster

        def measure(
            title: str, of: Callable[[Layout], Mapping[str, float]], say: Callable[[float], str]
        ) -> Measure:
            sides = (of(layout) for layout in (cluster.layout, self._plan.final))
            before, after = ({name: own.get(name, 0) for name in self._names} for own in sides)
            return Measure(title, before, after, say)

        def total(layout: Layout, leading: bool, amount: Callable[..., float]) -> dict[str, float]:
            found = dict.fromkeys(self._names, 0.0)
            for partition, replicas in layout.items():
                for name in replicas[:1] if leading else replicas:
                    found[name] += amount(partition, len(replicas))
            return found

        def shares_used(layout: Layout) -> dict[str, float]:
            return {
                n: held / (cluster.room(n) or math.inf) for n, held in cluster.used(layout).items()
            }

        def produced(partition: Partition, _: int) -> float:
            return cluster.traffic.get(partition, Rates()).produced

        yield measure("disk", cluster.used, in_bytes)
        if cluster.has_disks:
            yield measure("used", shares_used, "{:.0%}".format)
        yield measure("replicas", lambda own: total(own, False, lambda *_: 1), _count)
        yield measure("leaders", lambda own: total(own, True, lambda *_: 1), _count)
        if cluster.traffic:
            say = (lambda rate: f"{in_bytes(rate)}/s") if cluster.traffic_is_in_bytes else number
            yield measure("in", lambda own: total(own, False, produced), say)
            yield measure("out", lambda own: total(own, True, cluster.sent), say)

    def busiest(self) -> str:
        """How far the busiest broker is above its share, in each measure."""
        parts = []
        for title, _, after, _ in self.measures:
            if title != "used" and (total := sum(after.values())):
                most = max(
                    after[name] / (share * total) for name, share in self._cluster.shares.items()
                )
                parts.append(f"{title} {most - 1:+.0%}")
        return f"The busiest brokers end this far above their shares: {', '.join(parts)}."

    def brokers(self, arrow: str) -> Rows:
        cluster = self._cluster
        rows = [
            [name + " (dead)" * (name in cluster.dead), cluster.rack(name)]
            + [f"{say(old[name])} {arrow} {say(new[name])}" for _, old, new, say in self.measures]
            for name in self._names
        ]
        return ["broker", "rack", *(each.title for each in self.measures)], rows

    def racks(self) -> Rows:
        members: dict[str, list[str]] = {}
        for name in self._names:
            members.setdefault(self._cluster.rack(name), []).append(name)
        summed = [each for each in self.measures if each.title != "used"]
        rows = [
            [rack or "none", f"{len(own):,}"]
            + [
                f"{say(sum(map(old.__getitem__, own)))} → {say(sum(map(new.__getitem__, own)))}"
                for _, old, new, say in summed
            ]
            for rack, own in sorted(members.items())
        ]
        return ["rack", "brokers", *(each.title for each in summed)], rows

    def topics(self) -> Rows:
        cluster, sides = self._cluster, (self._cluster.layout, self._plan.final)
        partitions, size, copied = Counter[str](), Counter[str](), Counter[str]()
        for partition, own in self._plan.final.items():
            partitions[partition.topic] += 1
            size[partition.topic] += cluster.sizes[partition] * len(own)
        for _, partition, _, coming in self._copies():
            copied[partition.topic] += cluster.sizes[partition] * len(coming)

        def most(layout: Layout, end: int | None) -> Counter[str]:
            found = Counter[str]()
            for (topic, _), n in Counter(
                (p.topic, b) for p, own in layout.items() for b in own[:end]
            ).items():
                found[topic] = max(found[topic], n)
            return found

        peaks = [[most(layout, end) for layout in sides] for end in (None, 1)]
        rows = [
            [topic, f"{partitions[topic]:,}", in_bytes(size[topic]), in_bytes(copied[topic])]
            + [f"{old[topic]} → {new[topic]}" for old, new in peaks]
            for topic in sorted(partitions, key=lambda topic: (-size[topic], topic))
        ]
        return [
            "topic",
            "partitions",
            "disk",
            "copied",
            "most on a broker",
            "most led by one",
        ], rows

    def _copies(self) -> Iterator[tuple[int, Partition, list[str], list[str]]]:
        """For each partition that a wave copies: the wave, and the brokers that lose and gain."""
        for wave_number, (before, wave) in enumerate(
            steps(self._cluster.layout, self._plan.waves), 1
        ):
            for partition, own in sorted(wave.items()):
                if coming := [name for name in own if name not in before[partition]]:
                    yield (
                        wave_number,
                        partition,
                        [n for n in before[partition] if n not in own],
                        coming,
                    )

    def copies(self) -> Rows:
        rows = [
            [str(wave), str(partition), in_bytes(self._cluster.sizes[partition]), old, new]
            for wave, partition, going, coming in self._copies()
            for old, new in zip([*going, *["new"] * len(coming)], coming, strict=False)
        ]
        return ["wave", "partition", "size", "from", "to"], rows

    def waves(self) -> Rows:
        timed, rows = bool(self._throttle), []
        for k, (wave, work) in enumerate(zip(self._plan.waves, self.works, strict=True), 1):
            time = [_duration(work.busiest / self._throttle)] if timed else []
            remark = (
                "waits for room first" if work.waits else "" if work.replicas else "copies nothing"
            )
            rows.append([str(k), f"{len(wave):,}", in_bytes(work.total), *time, remark])
        at = [f"at {in_bytes(self._throttle)}/s"] * timed
        return ["wave", "partitions", "copies", *at, ""], rows

    def proof(self) -> list[str]:
        certificate = self._plan.certificate
        return (
            proof_of(certificate) if certificate else ["Only leaders change, so nothing is copied."]
        )

    def unmet(self) -> list[str]:
        return self._plan.unmet


def _print(titled: Rows, left: int) -> None:
    titles, rows = titled
    print_table(
        [titles, *([*map(shown, row)] for row in rows)], "<" * left + ">" * (len(titles) - left)
    )


def print_plan(figures: Figures, plan: Plan, folder: Path) -> None:
    click.echo(f"{figures.size}\n")
    _print(figures.brokers("->"), 2)
    click.echo(f"\n{figures.busiest()}")
    copied = f"{figures.copied:,} bytes to move ({in_bytes(figures.copied)})"
    click.echo(f"\n{copied}, in {counted(figures.replicas, 'replica')}.")
    if figures.led:
        click.echo(f"{counted(figures.led, 'partition')} will have a new preferred leader.")
    titles, rows = figures.waves()
    if rows:
        click.echo()
        _print((titles, rows[:_MOST_WAVES]), 0)
    if len(rows) > _MOST_WAVES:
        click.echo(f"  and {len(rows) - _MOST_WAVES:,} more; the report lists them all")
    first, *rest = figures.proof()
    click.secho(f"\n{first}", fg="yellow" if first.startswith("Not") else "green", bold=True)
    for line in [*rest, *(f"Unmet: {each}" for each in figures.unmet())]:
        click.echo(shown(line))
    command = f"  sh {shlex.quote(str(folder / SCRIPT))} --bootstrap-server HOST:PORT"
    if plan.waves:
        click.echo(f"\nThis runs the waves, or resumes them; --rollback goes back:\n\n{command}")
    elif plan.to_elect:
        astray = counted(len(plan.to_elect), "partition")
        click.echo(f"\nThe preferred broker does not lead {astray}. Run the election:\n\n{command}")
    else:
        click.echo("\nThere is nothing to do, so no wave is written.")


def write_kafka_report(path: str, figures: Figures, cluster: Cluster) -> None:
    tiles, charts = {}, {}
    for title, before, after, say in figures.measures:
        if title == "disk" and cluster.has_disks:
            continue
        tiles[f"Highest: {title}"] = Figure(say(max(after.values())), say(max(before.values())))
        mean = sum(after[name] for name in cluster.staying) / len(cluster.staying)
        charts[title] = Chart(before, after, {"bound": ("mean", mean)}, say)
    replicas = counted(figures.replicas, "replica")
    tiles["Copied"] = Figure(in_bytes(figures.copied), note=f"in {replicas}")
    tiles["New preferred leaders"] = Figure(f"{figures.led:,}")
    tiles["Waves"] = Figure(f"{len(figures.works):,}")
    tables = {
        "Waves": figures.waves(),
        "Brokers": figures.brokers("→"),
        "Racks": figures.racks(),
        "Topics": figures.topics(),
        "Copies": figures.copies(),
    }
    first, *rest = figures.proof()
    write_page(
        path,
        _TEMPLATE,
        title="Kafka",
        size=figures.size,
        is_well=not first.startswith("Not"),
        verdict=first,
        details=" ".join([*rest, figures.busiest()]),
        unmet=figures.unmet(),
        figures=tiles,
        charts=charts,
        tables=[Table(name, *own, opened=name == "Waves") for name, own in tables.items()],
    )
