"""`kubernetes plan`, `apply` and `clean`."""

import gc
import json
import math
from contextlib import AbstractContextManager
from typing import Any

import click

from trimtab import FailedPrecondition, InvalidArgument, TrimtabError
from trimtab._cli_shared import options
from trimtab._cli_shared.fill import fraction_in, shares_in
from trimtab._cli_shared.options import Flags
from trimtab._cli_shared.outputs import check_report_path
from trimtab._cli_shared.terminal import progress, warn
from trimtab._words import counted, listed, money, shown

from . import report
from .api import Api
from .apply import Run, most_evictions
from .evicting import Stuck
from .holds import Leave
from .interrupts import instead_of_interrupting
from .marks import clear_all, tidy
from .mirror import mirror_on
from .objects import EMPTIED, Cluster
from .plan import Plan, plan_for
from .prices import read_prices
from .problem import LOW_ENOUGH, Problem, Wishes
from .saved import COMMAND, read_saved

# With more empty nodes than this, and than this share of the evictions, the user must decide.
_FEW_IDLE, _IDLE_SHARE = 3, 0.25

_cluster_flags = options.group(
    click.option("--kubeconfig", metavar="FILE", help="If not $KUBECONFIG or ~/.kube/config."),
    click.option("--context", metavar="NAME", help="If not the current one."),
)
_planning_flags = options.group(
    _cluster_flags,
    click.option("--pack", is_flag=True, help="Free nodes, and do not even them out."),
    options.fill_flag,
    click.option("--prices", metavar="FILE", help="With --pack, a table of `type` and `price`."),
    options.encoding_flags,
    click.option(
        "--cordon-empty",
        is_flag=True,
        help="With --pack, also cordon the empty nodes that would draw evicted pods.",
    ),
    click.option(
        "--epsilon",
        type=click.FloatRange(0, 1),
        default=0.05,
        help="How near to the best is near enough.",
    ),
    click.option(
        "--ignore-below",
        metavar="USE",
        help=f"Without --pack, a use that is low enough.  [default: {LOW_ENOUGH:.0%}]",
    ),
    click.option(
        "--max-evictions", type=click.IntRange(0), metavar="N", help="Evict no more pods than this."
    ),
    click.option(
        "--evict-local-storage", is_flag=True, help="Also evict pods that would lose files."
    ),
    click.option("--evict-jobs", is_flag=True, help="Also evict the pods of Jobs."),
    click.option("--json", "as_json", is_flag=True, help="Print JSON."),
    options.html_flag,
    options.connection_flags,
)


@click.group()
def kubernetes() -> None:
    """Even out a Kubernetes cluster, or free its nodes, by evicting pods."""


def _check_flags(files: tuple[str, ...], flags: Flags) -> None:
    for name in ("fill", "prices", "cordon_empty"):
        if flags[name] and not flags["pack"]:
            raise click.UsageError(f"--{name.replace('_', '-')} goes with --pack")
    if flags["ignore_below"] and flags["pack"]:
        raise click.UsageError("--ignore-below does not go with --pack")
    if files and (flags["kubeconfig"] or flags["context"]):
        raise click.UsageError("give saved files or a cluster, not both")
    check_report_path([*files, flags["prices"], flags["kubeconfig"]], flags)


def _low_enough(given: str | None) -> float:
    if given is None:
        return LOW_ENOUGH
    if (share := fraction_in(given)) is None or not 0 <= share <= 1:
        raise InvalidArgument(f"--ignore-below takes a use such as 40% or 0.4, not {given!r}")
    return share


def _problem(cluster: Cluster, flags: Flags) -> Problem:
    if not cluster.nodes:
        raise FailedPrecondition("the cluster has no nodes")
    resources = {name for node in cluster.nodes.values() for name in node.allocatable}
    most = flags["max_evictions"]
    wishes = Wishes(
        flags["pack"],
        flags["epsilon"],
        math.inf if most is None else most,
        Leave(flags["evict_local_storage"], flags["evict_jobs"]),
        shares_in(flags["fill"], resources),
        read_prices(flags["prices"], options.hints_of(flags)) if flags["prices"] else None,
        flags["cordon_empty"],
        _low_enough(flags["ignore_below"]),
    )
    return Problem(cluster, wishes)


def _show(plan: Plan, source: str, flags: Flags) -> None:
    if flags["html"]:
        report.write_report(flags["html"], plan, source)
    if flags["as_json"]:
        click.echo(json.dumps(report.as_json(plan), indent=2))
    else:
        report.print_plan(plan, source)


def _warn_of_gaps(cluster: Cluster) -> None:
    if not cluster.budgets:
        warn(f"no disruption budget was read. If the cluster has any, save them too: {COMMAND}")
    if lost := {pod.node for pod in cluster.pods.values()} - cluster.nodes.keys() - {""}:
        warn(f"some pods are left out, since their nodes are not listed: {listed(lost)}")


@kubernetes.command()
@click.argument("files", nargs=-1)
@_planning_flags
def plan(files: tuple[str, ...], **flags: Any) -> None:
    """Show which pods would be evicted. It changes nothing.

    It reads the cluster, or FILES that `kubectl get` saved as JSON or YAML.
    """
    _check_flags(files, flags)
    api = None if files else Api(flags["kubeconfig"], flags["context"])
    # Nothing here is garbage, and looking for some would take a third of the time.
    gc.disable()
    try:
        with options.coming_client(flags) as connect:
            with progress("Reading the cluster"):
                cluster = api.read() if api else read_saved(files)
            if files:
                _warn_of_gaps(cluster)
            problem, client = _problem(cluster, flags), connect()
            with progress("Planning"):
                found = plan_for(client, problem)
        _show(found, api.host if api else ", ".join(files), flags)
    finally:
        gc.enable()


def _say(line: str) -> None:
    click.echo(shown(line), err=True)


def _check_idle(plan: Plan) -> None:
    extra = plan.evictions_in_all - len(plan.evictions)
    if extra > max(_FEW_IDLE, _IDLE_SHARE * len(plan.evictions)):
        raise FailedPrecondition(
            f"{extra:,} empty nodes would draw the evicted pods: give --cordon-empty, or cordon or"
            " remove them first. Nothing was changed"
        )


def _ask(plan: Plan, host: str) -> None:
    question = f"Evict up to {counted(most_evictions(plan), 'pod')} in {shown(host)}?"
    try:
        is_agreed = click.confirm(question, err=True)
    except click.Abort:
        is_agreed = False
    if not is_agreed:
        raise click.ClickException("nothing was evicted; answer y, or give --yes")


def _undisturbed() -> AbstractContextManager[None]:
    return instead_of_interrupting(lambda: _say("Still cleaning up."))


def _carry_out(run: Run, plan: Plan) -> Problem:
    try:
        return run.carry_out(plan)
    except Stuck as error:
        with _undisturbed():
            nodes = run.give_the_room_back()
        raise FailedPrecondition(
            f"stopped after {counted(run.made, 'eviction')}: {error}."
            f" To give the room back, {counted(len(nodes), 'node')} will take pods again"
        ) from None
    except BaseException:
        try:
            with _undisturbed():
                nodes = tidy(run.api, run.api.read(["Node", "Pod"]))
            _say(
                f"Stopped after {counted(run.made, 'eviction')},"
                f" and uncordoned {counted(len(nodes), 'node')}."
            )
        except TrimtabError:
            if run.marked:
                warn("some nodes may still be cordoned: run `trimtab kubernetes clean`")
        raise


def _sum_up(run: Run, plan: Plan, after: Problem) -> None:
    said = f"Done, with {counted(run.made, 'eviction')}."
    if plan.problem.wishes.pack:
        price, before = plan.price(after.assignment.values()), plan.price_before
        freed = [own.name for own in after.nodes if own.name in after.empty and own.is_cordoned]
        freed = [name for name in freed if name in run.marked or plan.problem.pods_on.get(name)]
        said += f" The price went from {money(before)} to {money(price)};"
        said += f" {money(plan.price_after)} was planned."
        said += (
            f" Empty and cordoned, for you to remove: {listed(freed, len(freed))}" if freed else ""
        )
    else:
        said += f" The fullest nodes are now at {report.levels_in(after)};"
        said += f" {report.levels_after(plan)} were planned."
    _say(said)
    if run.astray:
        warn(
            f"a pod of each of these landed where it did not help: {listed(run.astray)}. Another"
            " run may try them again; to prevent that, mark their pods safe-to-evict: false"
        )
    elif run.is_cut_short:
        warn("this run had to end before the cluster was even, so another would evict more")


@kubernetes.command()
@_planning_flags
@click.option("--yes", "-y", is_flag=True, help="Do not ask.")
@click.option(
    "--at-once",
    type=click.IntRange(1),
    default=10,
    show_default=True,
    help="The most pods that are down together.",
)
@click.option(
    "--timeout",
    type=click.FloatRange(0, min_open=True),
    default=600,
    show_default=True,
    metavar="SECONDS",
    help="How long a new pod may take to be Ready.",
)
def apply(**flags: Any) -> None:
    """Show the plan, ask, and evict its pods. Emptied nodes are left cordoned, not deleted."""
    _check_flags((), flags)
    api = Api(flags["kubeconfig"], flags["context"])
    with progress("Reading the cluster"):
        cluster = api.read()
    if any(node.mark not in ("", EMPTIED) for node in cluster.nodes.values()):
        _say(f"An earlier run did not end; uncordoned {counted(len(tidy(api, cluster)), 'node')}.")
        cluster = api.read()
    problem = _problem(cluster, flags)
    with options.any_client(flags, schedules=True) as client:
        with progress("Planning"):
            found = plan_for(client, problem)
        _show(found, api.host, flags)
        if not found.evictions:
            return
        _check_idle(found)
        if not flags["yes"]:
            _ask(found, api.host)
        with mirror_on(client) as mirror:
            run = Run(api, client, mirror, flags["at_once"], flags["timeout"], _say)
            after = _carry_out(run, found)
    _sum_up(run, found, after)


@kubernetes.command()
@_cluster_flags
def clean(kubeconfig: str | None, context: str | None) -> None:
    """Take off every cordon and annotation that Trimtab made, and no other."""
    api = Api(kubeconfig, context)
    names = clear_all(api, api.read(["Node"]).nodes.values())
    click.echo(
        f"Cleaned {counted(len(names), 'node')}: {listed(names)}"
        if names
        else "No node has a mark of Trimtab's."
    )
