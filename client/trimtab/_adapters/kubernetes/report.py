"""A plan in an operator's words: for the terminal, as JSON and as a page."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import click

from trimtab._cli_shared.terminal import print_table
from trimtab._pages import write_page
from trimtab._pages.charts import Chart
from trimtab._pages.parts import Figure, Table
from trimtab._words import counted, listed, money, natural, shown

from .freeing import TAKES_PODS
from .objects import EMPTIED, ZONE, Pod
from .plan import Plan
from .problem import SPENT_BUDGET, Problem
from .requests import CPU, MEMORY
from .selecting import preferred

_MOST_ROWS, _FEW = 30, 5


def _percent(share: float) -> str:
    return f"{share:.0%}"


def shares(problem: Problem, places: Mapping[Pod, str], resource: str) -> dict[str, float]:
    """Of each node's room, beside its DaemonSets."""
    used = Counter[str]()
    for pod, node in places.items():
        used[node] += pod.requests.get(resource, 0)
    rooms = {name: own[resource] for name, own in problem.room.items()}
    return {name: used[name] / room if room else 0.0 for name, room in rooms.items()}


def _now(problem: Problem) -> dict[Pod, str]:
    return {pod: pod.node for pod in problem.pods if pod.node}


def levels_in(problem: Problem) -> str:
    said = []
    for resource in (CPU, MEMORY):
        node, peak = max(shares(problem, _now(problem), resource).items(), key=lambda own: own[1])
        said.append(f"{peak:.0%} of {resource} ({node})")
    return " and ".join(said)


def levels_after(plan: Plan) -> str:
    return " and ".join(f"{each.after:.0%}" for each in _fullest(plan))


def staying(plan: Plan) -> dict[str, str]:
    """What holds each node that is in use after a packing."""
    held = defaultdict[str, list[str]](list)
    for pod, why in plan.problem.holds.items():
        held[pod.node].append(f"{pod.id}: {why}")
    found, taking = {}, set(plan.evictions.values())
    for name in sorted(set(plan.after.values()), key=natural):
        why = plan.reasons.get(name, TAKES_PODS)
        if own := held[name]:
            why = own[0] + (f" (and {counted(len(own) - 1, 'more pod')})" if own[1:] else "")
        elif not plan.problem.prices[name]:
            why = "it costs nothing"
        elif not plan.problem.pods_on[name] and name not in taking:
            why = "a Pending pod needs it"
        elif why == TAKES_PODS and name not in taking:
            why = "no plan was found that saves enough by emptying it"
        found[name] = why
    return found


def _is_crowded(plan: Plan, pods: list[Pod]) -> bool:
    """Whether they only prefer to be apart, and would be less so."""
    counts = Counter(plan.after[pod] for pod in pods)
    moved = (pod for pod in pods if pod.placing and pod in plan.evictions)
    return any(
        preferred(pod.placing, "podAntiAffinity") and counts[plan.after[pod]] > 1 for pod in moved
    )


def _is_gathered(plan: Plan, pods: list[Pod], places: Mapping[str, str]) -> bool:
    """Whether most would be in one place, and more than any has now."""
    most = max(Counter(places[plan.after[pod]] for pod in pods).values())
    if 2 * most <= len(pods):
        return False
    return most > max(Counter(places[pod.node] for pod in pods).values())


def _of_redundancy(plan: Plan) -> Iterator[str]:
    workloads, nodes = plan.disturbed, plan.problem.cluster.nodes
    if crowded := [name for name, pods in workloads.items() if _is_crowded(plan, pods)]:
        yield f"These only prefer to be apart, and may come to share a node: {listed(crowded)}"
    for where, places in {
        "on one node": {name: name for name in nodes},
        "in one zone": {name: own.labels.get(ZONE, "") for name, own in nodes.items()},
    }.items():
        if names := [name for name, own in workloads.items() if _is_gathered(plan, own, places)]:
            yield f"Most pods of each of these may come to be {where}: {listed(names)}"


def _already_empty(plan: Plan) -> set[str]:
    return plan.problem.empty.difference(plan.after.values())


def single_replicas(plan: Plan) -> list[str]:
    ready = {name: sum(pod.is_ready for pod in own) for name, own in plan.disturbed.items()}
    return sorted((name for name, count in ready.items() if count == 1), key=natural)


def _stricter(plan: Plan) -> Counter[str]:
    return Counter(plan.problem.limits.stricter.values())


def _without_room(plan: Plan) -> list[str]:
    return [pod.id for pod in plan.problem.pods if pod not in plan.after]


def _of_packing(plan: Plan) -> list[str]:
    before, after = plan.price_before, plan.price_after
    in_use = len(set(plan.problem.assignment.values()))
    said = f"Nothing to evict: no node was found to free. The price stays at {money(before)}."
    if plan.evictions:
        saving = f"{money(before - after)} ({(before - after) / before:.1%})"
        said = (
            f"{counted(len(plan.evictions), 'eviction')} would free {len(plan.emptied):,} of"
            f" {counted(in_use, 'node')}. The price goes from {money(before)} to {money(after)}"
        )
        said += f", which saves {saving}." if after < before else ", with the Pending pods placed."
    elif plan.is_at_rest:
        said = (
            f"Nothing to evict: no pod has moved since the last run. The price is {money(before)}."
        )
    elif plan.passed_over:
        said = f"Nothing to evict: a plan would save only {money(plan.passed_over)}"
        said += f" of {money(before)}. With --epsilon 0 that is taken too."
    bound = money(plan.certificate.packing.price_lower_bound)
    proof = f"No placement has a price below {bound}, even one that the scheduler would not choose."
    unpriced = plan.problem.wishes.prices is None
    return [said, proof, *["Each node counts as 1; see --prices."] * unpriced]


class _Fullest(NamedTuple):
    resource: str
    before: float
    after: float
    bound: float


def _fullest(plan: Plan) -> Iterator[_Fullest]:
    for peak in plan.certificate.peaks:
        was, now = (
            shares(plan.problem, own, peak.resource) for own in (_now(plan.problem), plan.after)
        )
        yield _Fullest(peak.resource, max(was.values()), max(now.values()), peak.lower_bound)


def _of_evening(plan: Plan) -> list[str]:
    peaks = list(_fullest(plan))
    levels = levels_in(plan.problem)
    why = "no eviction was found to help"
    if not plan.problem.wishes.most_evictions:
        why = "--max-evictions is 0"
    said = f"Nothing to evict: the fullest nodes are at {levels}, and {why}."
    if plan.evictions:
        does = f"bring that to {levels_after(plan)}"
        if all(each.after == each.before for each in peaks):
            does = "leave that"
        if all(each.after >= each.before for each in peaks):
            does += f", and relieve {listed({pod.node for pod in plan.evictions}, _FEW)}"
        said = f"The fullest nodes are at {levels}."
        said += f" {counted(len(plan.evictions), 'eviction')} would {does}."
    bounds = " or ".join(f"{each.bound:.0%} of {each.resource}" for each in peaks)
    notes = [said, f"No placement gets below {bounds}"]
    notes[1] += (
        ", with the Pending pods placed." if any(not own.node for own in plan.after) else "."
    )
    if spread := len(plan.problem.limits.skews):
        notes.append(
            f"The bound leaves out the topology spreads, which may keep {counted(spread, 'pod')}"
            " from emptier nodes."
        )
    if all(each.before <= plan.problem.wishes.ignore_below for each in peaks):
        notes[0] = f"Nothing to evict: the fullest nodes are at only {levels} (see --ignore-below)."
    if any(pod.goes_with_its_node for pod in plan.problem.cluster.pods.values()):
        notes.append("Each share is of the room that DaemonSets leave.")
    return notes


def verdict(plan: Plan) -> list[str]:
    said = _of_packing(plan) if plan.problem.wishes.pack else _of_evening(plan)
    if plan.problem.holds or plan.problem.limits.stricter or plan.problem.wishes.fill:
        said.insert(2, "That bound is for plans that keep to the limits named here.")
    return said


def cautions(plan: Plan) -> Iterator[str]:
    if single := single_replicas(plan):
        yield f"With one replica, these will be down for a moment: {', '.join(single)}"
    if plan.idle and not plan.problem.wishes.cordons_empty_nodes:
        yield (
            f"The scheduler fills empty nodes first, so each of these may cost one more eviction,"
            f" unless you give --cordon-empty: {listed(plan.idle)}"
        )
    if plan.problem.wishes.pack and (empty := _already_empty(plan).difference(plan.idle)):
        yield f"Already empty, and so not counted in the price: {listed(empty)}"
    yield from _of_redundancy(plan)
    if waiting := _without_room(plan):
        yield f"{counted(len(waiting), 'Pending pod')} would still have no room: {listed(waiting)}"
    for how, count in _stricter(plan).most_common():
        yield f"Stricter than Kubernetes, for {counted(count, 'pod')}: in the plan, each is {how}."
    if plan.problem.holds and not plan.problem.wishes.pack:
        held = defaultdict[str, list[str]](list)
        for pod, why in plan.problem.holds.items():
            is_spent = why.startswith(SPENT_BUDGET)
            held[f"{SPENT_BUDGET} allows no eviction now" if is_spent else why].append(pod.id)
        for why, pods in sorted(held.items(), key=lambda own: -len(own[1]))[:_MOST_ROWS]:
            yield f"Not to be evicted, since {why}: {listed(pods, _FEW)}"
    if left := [node.name for node in plan.problem.nodes if node.mark not in ("", EMPTIED)]:
        yield f"Cordoned by a run that has not ended, until `apply` or `clean`: {listed(left)}"


def size_of(plan: Plan) -> str:
    cluster = plan.problem.cluster
    return f"{counted(len(cluster.pods), 'pod')} on {counted(len(cluster.nodes), 'node')}"


def _eviction_rows(plan: Plan) -> list[tuple[str, str, str]]:
    return [(pod.id, pod.node, node) for pod, node in plan.evictions.items()]


def print_plan(plan: Plan, source: str) -> None:
    click.echo(f"{size_of(plan)}, from {shown(source)}")
    if plan.problem.wishes.pack:
        click.echo("\nNodes that stay, and what holds each")
        print_table(([shown(cell) for cell in row] for row in staying(plan).items()), "<<")
    if rows := _eviction_rows(plan):
        first = "the largest" if plan.problem.wishes.pack else "from the fullest nodes"
        click.echo(f"\nEvictions, {first} first, and where each is likely to land")
        print_table(
            ([shown(pod), shown(old), "->", shown(new)] for pod, old, new in rows[:_MOST_ROWS]),
            "<><<",
        )
        if len(rows) > _MOST_ROWS:
            click.echo(f"  and {len(rows) - _MOST_ROWS:,} more; --json lists them all")
    if plan.emptied:
        click.echo(f"\nNodes to free: {listed(plan.emptied)}")
    for caution in cautions(plan):
        click.secho(f"\n{shown(caution)}", fg="yellow")
    first, *rest = verdict(plan)
    click.secho(f"\n{first}", bold=True)
    click.echo(" ".join(rest))


def as_json(plan: Plan) -> dict[str, Any]:
    problem = plan.problem
    found: dict[str, Any] = {
        "summary": " ".join(verdict(plan)),
        "evictions": [
            {"pod": pod, "from": old, "likelyTo": new} for pod, old, new in _eviction_rows(plan)
        ],
        "singleReplicas": single_replicas(plan),
        "cautions": list(cautions(plan)),
        "held": {pod.id: why for pod, why in problem.holds.items()},
        "stricter": {pod.id: how for pod, how in problem.limits.stricter.items()},
        "pendingWithNoRoom": _without_room(plan),
    }
    if not problem.wishes.pack:
        names = "before", "after", "lowerBound"
        peaks = {own.resource: dict(zip(names, own[1:], strict=True)) for own in _fullest(plan)}
        return found | {"peaks": peaks}
    return found | {
        "priceBefore": plan.price_before,
        "priceAfter": plan.price_after,
        "priceLowerBound": plan.certificate.packing.price_lower_bound,
        "emptied": plan.emptied,
        "alreadyEmpty": sorted(_already_empty(plan)),
        "staying": staying(plan),
    }


def _why_evicted(plan: Plan, node: str) -> str:
    if not plan.problem.wishes.pack:
        return "its node is fuller than where it will land"
    return "a Pending pod needs its node" if node in plan.cleared else "its node is to be freed"


def write_report(path: str, plan: Plan, source: str) -> None:
    first, *rest = verdict(plan)
    figures, tables = {"Evictions": Figure(f"{len(plan.evictions):,}")}, []
    if plan.problem.wishes.pack:
        used = (f"{len(set(own.values())):,}" for own in (plan.after, _now(plan.problem)))
        figures["Price"] = Figure(money(plan.price_after), money(plan.price_before))
        figures["Lower bound"] = Figure(money(plan.certificate.packing.price_lower_bound))
        figures["Nodes in use"] = Figure(*used)
        freed = [(name, money(plan.problem.prices[name])) for name in plan.emptied]
        tables = [
            Table("Nodes to free", ("Node", "Price"), freed),
            Table("Nodes that stay", ("Node", "What holds it"), list(staying(plan).items())),
        ]
    evictions = [(*row, _why_evicted(plan, row[1])) for row in _eviction_rows(plan)]
    held = [(pod.id, pod.node, why) for pod, why in plan.problem.holds.items()]
    write_page(
        path,
        "_adapters/kubernetes/report.html",
        title=source,
        size=size_of(plan),
        is_well=True,
        verdict=first,
        details=" ".join(rest),
        unmet=(),
        cautions=list(cautions(plan)),
        figures=figures,
        charts={
            name: Chart(
                shares(plan.problem, _now(plan.problem), name),
                shares(plan.problem, plan.after, name),
                {},
                _percent,
            )
            for name in (CPU, MEMORY)
        },
        tables=[
            *tables,
            Table("Evictions", ("Pod", "From", "Likely to", "Why"), evictions),
            Table("Pods that may not be evicted", ("Pod", "Node", "Why"), held, opened=False),
        ],
    )
