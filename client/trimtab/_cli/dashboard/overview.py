"""A schedule as a whole: its certificate, its course, and its machines."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..._pages.charts import Chart, highest_finite, timeline
from ..._pages.parts import OVER, Cell, Figure, Link, Listing
from ..._words import counted, money, natural, number
from ..figures import labelled, price_of
from ..summary import gap, height_of, is_all_well, verdict
from ..uses import percent
from .measures import Measure, last_sample
from .motion import state_of, switching_off
from .scene import Scene, drawn

_MOST_ZONES = 12
_ZONE_LABELS = ("zone", "topology.kubernetes.io/zone", "rack", "region")


class _Zone(NamedTuple):
    name: str
    size: str
    charts: list[tuple[str, Chart]]


def _unused(scene: Scene, is_being_left: bool) -> list[str]:
    names = (name for name in scene.board.machine_order if not scene.board.tally.on(name))
    return [name for name in names if (name in scene.leaving) == is_being_left]


def _figures(scene: Scene) -> Iterator[tuple[str, str]]:
    mirror, proof = scene.mirror, scene.mirror.certificate
    yield "Revision", f"{mirror.revision:,}"
    yield "Jobs", f"{len(mirror.jobs):,}"
    yield "Waiting", f"{len(scene.board.waiting):,}"
    yield "Machines", f"{len(mirror.machines):,}"
    if mirror.options.confirm_moves:
        yield "Under way", f"{len(mirror.under_way):,}"
        yield "To come", f"{scene.board.moves_to_come:,}"
    if proof.HasField("packing"):
        yield "Empty", f"{len(_unused(scene, is_being_left=False)):,}"
        yield "Price", money(proof.packing.price)
        yield "Lower bound", money(proof.packing.price_lower_bound)
    for each in (each for each in scene.measures if "bound" in each.lines):
        yield f"Highest {each.title}", each.say(max(each.values.values(), default=0))
    if proof.makespan or proof.packing.price:
        yield "Above the bound", gap(proof) or "0%"


def head(scene: Scene, notice: str) -> str:
    proof = scene.mirror.certificate
    first, *rest = verdict(proof, {}, len(scene.board.waiting))
    lasting = scene.backlog.total_broken_rules
    if scene.board.moves_to_come and lasting is not None and lasting < proof.broken_rules:
        mended = f"{proof.broken_rules - lasting:,} of them" if lasting else "all of them"
        first += f" The moves to come will mend {mended}."
    return drawn(
        "head",
        name=scene.place.schedule,
        is_well=is_all_well(proof),
        verdict=first,
        details=" ".join(rest),
        figures={title: Figure(value) for title, value in _figures(scene)},
        notice=notice,
    )


def over_time(scene: Scene) -> str:
    points, proof = scene.board.past.points, scene.mirror.certificate
    if not points:
        return ""
    has_loads = bool(proof.makespan or not proof.peaks)
    is_share = not has_loads and all(point.height <= 1 for point in points)
    ends = [
        f"revision {each.revision:,}, {each.time}".rstrip(", ") for each in (points[0], points[-1])
    ]
    rows = [point[2:] for point in points]
    title = height_of(proof)[0] if has_loads else "highest peak"
    return drawn("over_time", timeline=timeline(title, rows, ends, percent if is_share else number))


def _zones(scene: Scene) -> dict[str, list[str]]:
    """Too many to draw are drawn as one."""
    machines = scene.mirror.machines
    for label in _ZONE_LABELS:
        zones = defaultdict(list)
        for name, machine in machines.items():
            zones[machine.labels.get(label, "")].append(name)
        if any(zones) and len(zones) <= _MOST_ZONES:
            return {
                f"{label} {zone or '(none)'}": zones[zone] for zone in sorted(zones, key=natural)
            }
    return {"All machines": list(machines)} if machines else {}


def charts(scene: Scene) -> str:
    """Each measure has one scale in all the zones."""
    scales, zones = [highest_finite(each.values.values()) for each in scene.measures], []
    for zone, names in _zones(scene).items():
        labels, own = {labelled(scene.mirror.machines[name]): name for name in names}, []
        for each, scale in zip(scene.measures, scales, strict=True):
            values = {label: each.values[name] for label, name in labels.items()}
            own.append((each.title, Chart(None, values, each.lines, each.say, scale)))
        zones.append(_Zone(zone, counted(len(names), "machine"), own))
    labels_and_figures = (
        [labelled(machine) for machine in scene.mirror.machines.values()],
        ["no room", *(each.say(scale) for each, scale in zip(scene.measures, scales, strict=True))],
    )
    name_width, figure_width = (1 + max(map(len, own), default=0) for own in labels_and_figures)
    return drawn("by_zone", zones=zones, name_width=name_width, figure_width=figure_width)


def what_if_link(scene: Scene, machine: str, label: str = "What if I drain it?") -> Link:
    link = scene.place.changed(label, {"drain": machine, "planned-at": ""})
    link.plans = True
    return link


def _use_cell(scene: Scene, machine: str, measure: Measure) -> Figure:
    cell = Figure(
        measure.say(measure.values[machine]), tone=OVER if measure.is_over(machine) else ""
    )
    sample = last_sample(scene.board, machine, measure.figure)
    if sample is not None and measure.values[machine] < math.inf:
        room = scene.mirror.machines[machine].capacity.get(measure.figure, 0)
        if measure.is_share:
            sample = sample / room if room else math.inf
        cell.note = f"last sample {measure.say(sample)}"
    return cell


def labels_of(scene: Scene, machine: str) -> str:
    labels = scene.mirror.machines[machine].labels
    return ", ".join(f"{key}={value}" for key, value in sorted(labels.items()))


def machine_listing(scene: Scene, key: str, title: str, names: Sequence[str]) -> Listing:
    def nearness(name: str) -> float:
        return max((each.nearness(name) for each in scene.measures), default=0)

    def row(name: str) -> Iterator[Cell]:
        yield scene.place.machine(name)
        leaving = len(scene.leaving.get(name, ()))
        note = f"and {leaving:,} leaving" if leaving else ""
        yield Figure(f"{len(scene.board.tally.on(name)):,}", note=note)
        yield from (_use_cell(scene, name, each) for each in scene.measures)
        yield labels_of(scene, name)
        yield state_of(scene, name)
        yield "" if scene.mirror.machines[name].draining else what_if_link(scene, name)

    titles = "Machine", "Jobs", *(each.title for each in scene.measures), "Labels", "State", ""
    ordered = sorted(names, key=nearness, reverse=True)
    return scene.place.listing(key, title, titles, ordered, row, "the nearest to a cap first")


def _by_price(scene: Scene, key: str, title: str, unused: Sequence[str]) -> Listing:
    machines = scene.mirror.machines

    def row(name: str) -> list[Cell]:
        price = money(price_of(machines[name]))
        return [scene.place.machine(name), price, switching_off(scene, name)]

    names = sorted(unused, key=lambda name: -price_of(machines[name]))
    note = f"the dearest first; {money(math.fsum(price_of(machines[n]) for n in names))} in all"
    return scene.place.listing(key, title, ("Machine", "Price", ""), names, row, note)


def machines(scene: Scene) -> str:
    listings = [machine_listing(scene, "machines", "Machines", scene.board.machine_order)]
    if scene.mirror.certificate.HasField("packing"):
        listings[:0] = (
            _by_price(scene, "empty", "Empty machines", _unused(scene, is_being_left=False)),
            _by_price(scene, "left", "Machines being emptied", _unused(scene, is_being_left=True)),
        )
    return drawn("lists", listings=listings)
