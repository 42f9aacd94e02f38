"""The flags that commands share, and what they turn into."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import click

from .. import _files
from .._balance import complete, unlimited_in
from .._connection import DEFAULT_ADDRESS, DEFAULT_TIMEOUT, Connection, Tls
from .._errors import InvalidArgument
from .._files.content import Content
from .._files.groups import warn_of_large_groups
from .._files.limits import demand_sizes
from .._files.source import READING_FLAGS, Hints
from .._messages import ALGORITHMS, OptionFields, options_of
from .._private import starting_server
from .._sync import Client
from ..v1.model_pb2 import Balance, Machine, Options
from .balance_flags import balances_in, check_demanded, check_ignored, resources_in
from .terminal import progress, warn

# The exit code under --require-certified.
NOT_CERTIFIED = 3

Flags = dict[str, Any]
Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def group(*decorators: Decorator) -> Decorator:
    def apply(command: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _from_env(name: str, variable: str, help: str, metavar: str) -> Decorator:
    return click.option(name, envvar=variable, show_envvar=True, help=help, metavar=metavar)


connection_flags = group(
    _from_env("--server", "TRIMTAB_SERVER", "Servers, separated by commas.", "HOST:PORT"),
    _from_env("--token", "TRIMTAB_TOKEN", "A bearer token; the variable is safer.", "TOKEN"),
    click.option(
        "--tls", is_flag=True, envvar="TRIMTAB_TLS", help="Use TLS, with the system's CAs."
    ),
    _from_env("--ca", "TRIMTAB_CA", "Use TLS, with this CA.", "FILE"),
    _from_env("--cert", "TRIMTAB_CERT", "A client certificate, for mutual TLS.", "FILE"),
    _from_env("--key", "TRIMTAB_KEY", "That certificate's key.", "FILE"),
)
waves_flag = click.option(
    "--moves-per-machine",
    type=click.IntRange(0, 2**32 - 1),
    metavar="N",
    help="The most moves into a machine in one wave, and out of it.",
)
plan_flags = group(
    click.option(
        "--epsilon", type=float, help="Accept (1 + this) times the best makespan or price."
    ),
    click.option("--time-limit", type=float, metavar="SECONDS"),
    click.option("--budget", type=float, help="The most to spend on moves that are not forced."),
    waves_flag,
    click.option(
        "--moves-per-group",
        type=click.IntRange(0, 2**32 - 1),
        metavar="N",
        help="The most running jobs of one group that move at once.",
    ),
    click.option(
        "--keep-running/--no-keep-running",
        default=None,
        help="Never stop a job to make room for another.",
    ),
)
fill_flag = click.option(
    "--fill",
    multiple=True,
    metavar="[NAME=]SHARE",
    help="Fill no machine past this share, such as 0.85 or cpu=70%. May repeat.",
)
pack_flag = click.option(
    "--pack/--no-pack", default=None, help="Empty machines, for the least price, and even out none."
)
solver_flags = group(
    click.option("--algorithm", type=click.Choice(list(ALGORITHMS), case_sensitive=False)),
    plan_flags,
    click.option("--level/--no-level", default=None, help="Also even out the lighter machines."),
    click.option(
        "--balance",
        multiple=True,
        metavar="NAME,...",
        help="Resources to keep even as well. Jobs then need no size.",
    ),
    click.option(
        "--ignore-below",
        multiple=True,
        metavar="[NAME=]USE",
        help="A use of those that is low enough, such as 40%. May repeat.",
    ),
)
encoding_flags = group(
    click.option("--encoding", metavar="NAME", help="The code page, such as cp1251, if not UTF-8."),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark."),
)
table_flags = group(
    encoding_flags,
    click.option("--id-column", metavar="TITLE", help="The column of job ids."),
    click.option("--size-column", metavar="TITLE", help="The column of job sizes."),
    click.option(
        "--column",
        multiple=True,
        metavar="NAME=TITLE",
        help="Read this column as that name, as in cpu=vCPU. May repeat.",
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook, if not the first."),
)
reading_flags = group(
    table_flags,
    click.option("--matrix", is_flag=True, help="The columns are machines, whatever their titles."),
    click.option(
        "--group-by",
        type=click.Choice(["file", "class"]),
        help="Keep the tests of a file, or of a class, together.",
    ),
)
sample_flags = group(
    click.option("--label", metavar="NAME", help="The Prometheus label that has the job's id."),
    click.option(
        "--demand",
        multiple=True,
        metavar="RESOURCE=FILE",
        help="A file of samples of one resource. May repeat.",
    ),
    click.option(
        "--exact",
        multiple=True,
        metavar="NAME",
        help="Take the samples of this resource, or of `size`, as they are. May repeat.",
    ),
)
drain_flag = click.option("--drain", multiple=True, metavar="MACHINE", help="Empty it. May repeat.")
machines_flag = group(
    click.option("--machines", "-m", metavar="COUNT|FILE", help="The machines to use."),
    click.option(
        "--machines-sheet",
        metavar="NAME",
        help="Their sheet, in that file or in the jobs' workbook.",
    ),
)
instance_flags = group(
    machines_flag,
    drain_flag,
    click.option("--assignment", metavar="FILE", help="Where jobs are now, if FILE does not say."),
    reading_flags,
)
json_flag = click.option("--json", "as_json", is_flag=True, help="Print protobuf JSON.")
csv_flag = click.option("--csv", "as_csv", is_flag=True, help="Print the assignment as CSV.")
html_flag = click.option("--html", metavar="FILE", help="Also write a report to this file.")
moves_flag = click.option(
    "--moves", is_flag=True, help="With --csv, list the moves, with their waves and stops."
)
strict_flag = click.option(
    "--require-certified", is_flag=True, help="Exit with 3 unless the answer is certified."
)


def check_output_flags(flags: Flags) -> None:
    if flags["as_json"] and flags["as_csv"]:
        raise click.UsageError("give --json or --csv, not both")
    if flags.get("moves") and not flags["as_csv"]:
        raise click.UsageError("--moves goes with --csv")


def _columns(pairs: Sequence[str]) -> dict[str, str]:
    found = {}
    for pair in pairs:
        name, _, title = (part.strip() for part in pair.partition("="))
        if not (name and title):
            raise InvalidArgument(f"--column takes NAME=TITLE, as in cpu=vCPU, not {pair!r}")
        found[title] = name
    return found


def hints_of(flags: Flags) -> Hints:
    mark = {"point": ".", "comma": ",", None: None}[flags["decimal"]]
    given = {name: flags[name] for name in READING_FLAGS if name in flags}
    given["decimal"] = mark
    columns, balance = _columns(flags.get("column", ())), resources_in(flags)
    return Hints(
        warn=warn, balance=balance, columns=columns, packs=bool(flags.get("pack")), **given
    )


def option_fields(
    flags: Flags, known: Sequence[Balance] = (), demanded: Collection[str] = ()
) -> OptionFields:
    """`known` is what a file says to balance, and `demanded` the resources that its jobs name."""
    return {
        "algorithm": flags.get("algorithm"),
        "epsilon": flags["epsilon"],
        "time_limit": flags["time_limit"],
        "migration_budget": flags["budget"],
        "level": flags.get("level"),
        "moves_per_machine": flags["moves_per_machine"],
        "moves_per_group": flags["moves_per_group"],
        "keep_running": flags["keep_running"],
        "confirm_moves": flags.get("confirm_moves"),
        "pack": flags.get("pack"),
        "allow_waiting": flags.get("allow_waiting") or None,
        "balance": balances_in(flags, known, demanded),
    }


def effort_options(flags: Flags) -> Options:
    """From --epsilon, --time-limit and --moves-per-machine, for a command that sets the rest."""
    given: Any = {name: flags[name] for name in ("epsilon", "time_limit", "moves_per_machine")}
    return options_of(None, given)


def drain(machines: Sequence[Machine], names: Sequence[str]) -> None:
    by_id = {machine.id: machine for machine in machines}
    for name in names:
        if name not in by_id:
            raise InvalidArgument(f"--drain: there is no machine {name!r}")
        by_id[name].draining = True


def _machines_file(paths: Sequence[str], flags: Flags) -> str | None:
    same_workbook = paths[0] if paths and flags.get("machines_sheet") else None
    return flags["machines"] or same_workbook


def _check_packable(content: Content) -> None:
    jobs = content.instance.jobs
    if content.options.pack and jobs and not any(job.demand for job in jobs):
        raise InvalidArgument(
            "packing goes by capacities, and no job demands any: give the jobs and the machines"
            " columns of one name, such as cpu; or for sizes, give the machines a column `capacity`"
        )


def read_instance(paths: Sequence[str], flags: Flags, need_machines: bool = True) -> Content:
    """The file's content, with the flags laid over it."""
    hints = hints_of(flags)
    if hints.packs:
        hints = replace(
            hints, offered=_files.resources_offered(_machines_file(paths, flags), hints)
        )
    content = _files.read_jobs(paths, hints) if paths else Content()
    return with_flags(content, paths, flags, hints, need_machines)


def with_flags(
    content: Content, paths: Sequence[str], flags: Flags, hints: Hints, need_machines: bool = True
) -> Content:
    """`content` is what was read from `paths`, with these hints."""
    if flags.get("assignment"):
        content.assignment = _files.read_assignment(flags["assignment"], hints)
    machines = _files.choose_machines(content, _machines_file(paths, flags), hints)
    if need_machines and not machines:
        raise InvalidArgument("no machines are named: give --machines a count or a file")
    hints.check_all_applied(", ".join(paths[:3]) or "a schedule with no file")
    drain(machines, flags["drain"])
    demand_sizes(content, machines)
    del content.instance.machines[:]
    content.instance.machines.extend(machines)
    demanded = (
        {name for job in content.instance.jobs for name in job.demand} if hints.balance else ()
    )
    content.options = options_of(
        content.options, option_fields(flags, content.options.balance, demanded)
    )
    if content.options.confirm_moves and "confirm_moves" not in flags:
        # An export is being planned in one go, and nobody will confirm those moves.
        content.options.ClearField("confirm_moves")
        content.options.keep_running = True
    if paths and hints.balance:
        check_demanded((each.resource for each in content.options.balance), content)
    _check_packable(content)
    warn_of_large_groups(content.instance.jobs, machines, warn)
    if flags.get("ignore_below"):
        check_ignored(content.options.balance, machines)
    if paths and (unlimited := unlimited_in(content.instance, content.options)):
        content.how += f"; no machine limits {', '.join(map(repr, sorted(unlimited)))}"
    complete(content.instance, content.options)
    return content


def tls_of(flags: Flags) -> Tls | None:
    files = {name: flags[name] for name in ("ca", "cert", "key")}
    return Tls(**files) if flags["tls"] or any(files.values()) else None


def client_of(flags: Flags, retry_for: float = 2.0, timeout: float = DEFAULT_TIMEOUT) -> Client:
    address = flags["server"] or DEFAULT_ADDRESS
    return Client(
        address, token=flags["token"], tls=tls_of(flags), retry_for=retry_for, timeout=timeout
    )


def connection_of(flags: Flags, retry_for: float = 2.0) -> Connection:
    """For the commands that use the generated stubs, with no client around them."""
    return Connection(flags["server"] or DEFAULT_ADDRESS, flags["token"], tls_of(flags), retry_for)


@contextlib.contextmanager
def coming_client(flags: Flags, schedules: bool = False) -> Iterator[Callable[[], Client]]:
    """A private server, if one is needed, starts now. Call what is yielded once, to wait for it."""
    with contextlib.ExitStack() as stack:
        if flags["server"]:
            yield lambda: stack.enter_context(client_of(flags))
            return
        address_when_ready = stack.enter_context(starting_server(schedules))

        def connect() -> Client:
            with progress("Starting the solver"):
                address = address_when_ready()
            return stack.enter_context(Client(address, retry_for=1))

        yield connect


@contextlib.contextmanager
def any_client(flags: Flags, schedules: bool = False) -> Iterator[Client]:
    """A client of --server, or else of a private server."""
    with coming_client(flags, schedules) as connect:
        yield connect()
