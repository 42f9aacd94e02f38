"""Messages from plain dicts and lists."""

import re
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any, TypedDict, TypeVar

from ._balance import Balances, balance_fields
from ._errors import InvalidArgument
from .v1.model_pb2 import Algorithm, Instance, Job, Machine, Options, Spread

# Ids to sizes or to fields; or a list of messages, or of dicts of their fields.
Jobs = Mapping[str, float | Mapping[str, Any]] | Iterable[Job | Mapping[str, Any]]
# A count; ids to speeds or to fields; or a list of ids, messages, or dicts of their fields.
Machines = (
    int | Mapping[str, float | Mapping[str, Any]] | Iterable[str | Machine | Mapping[str, Any]]
)

ALGORITHMS = {
    name.removeprefix("ALGORITHM_").lower().replace("unspecified", "auto"): number
    for name, number in Algorithm.items()
}
# Far above any server's limit, and low enough that naming them all takes little memory.
_MOST_MACHINES = 2_000_000

SHORT_FOR_SPREADS = "group", "spread_by", "per_machine"
_REFUSED = TypeError, ValueError, OverflowError
M = TypeVar("M")


class OptionFields(TypedDict, total=False):
    """The fields of `Options`. An algorithm goes by its lower-case name, and time in seconds."""

    algorithm: str | int | None
    epsilon: float | None
    time_limit: float | timedelta | None
    migration_budget: float | None
    level: bool | None
    moves_per_machine: int | None
    keep_running: bool | None
    balance: Balances | None
    confirm_moves: bool | None
    moves_per_group: int | None
    pack: bool | None
    allow_waiting: bool | None


def _limit(given: object, what: str) -> int:
    if not re.fullmatch(r"[1-9][0-9]{0,8}", str(given)):
        raise ValueError(f"{what}, not {given!r}")
    return int(str(given))


def spreads_of(group: str, labels: Iterable[str], per_machine: int | str = 1) -> list[Spread]:
    """So many of a group to a machine, or "even"; and as even as can be over each label.

    A label such as "zone=2" has that fixed limit instead.
    """
    found = [Spread(group=group, even=per_machine == "even")]
    if per_machine not in ("even", 1):
        found[0].limit = _limit(per_machine, "per_machine must be a count from 1, or 'even'")
    for given in labels:
        label, is_fixed, most = given.partition("=") if isinstance(given, str) else (given, "", "")
        found.append(Spread(group=group, label=label, even=not is_fixed))
        if is_fixed:
            found[-1].limit = _limit(most, f"the limit on {label!r} must be a count from 1")
    return found


def _with_spreads(fields: dict[str, Any]) -> dict[str, Any]:
    """A job's `group`, `spread_by` and `per_machine` are short for spreads."""
    rest = {name: value for name, value in fields.items() if name not in SHORT_FOR_SPREADS}
    group, labels, most = map(fields.get, SHORT_FOR_SPREADS)
    if group is None and (labels or most):
        raise ValueError(f"{'spread_by' if labels else 'per_machine'} needs a group")
    if group is not None:
        labels = [labels] if isinstance(labels, str) else labels or ()
        spreads = spreads_of(group, labels, 1 if most is None else most)
        rest["spread"] = [*rest.get("spread", ()), *spreads]
    return rest


def _fault_in(kind: Any, fields: dict[str, Any], error: Exception) -> str:
    """Protobuf's own words often name no field."""
    for name, value in fields.items():
        field = kind.DESCRIPTOR.fields_by_name.get(name)
        if field is None or _takes(kind, name, value):
            continue
        is_map = field.message_type and field.message_type.GetOptions().map_entry
        if is_map and isinstance(value, Mapping):
            key = next(key for key in value if not _takes(kind, name, {key: value[key]}))
            is_text = field.message_type.fields_by_name["value"].type == field.TYPE_STRING
            wanted = "one string" if is_text else "a number"
            hint = ". For any of several values, give `match`" if name == "selector" else ""
            return f"{name}[{key!r}] must be {wanted} under a name, not {value[key]!r:.60}{hint}"
        return f"{name} cannot be {value!r:.60}: {error}"
    return str(error)


def _takes(kind: Any, name: str, value: Any) -> bool:
    try:
        kind(**{name: value})
    except _REFUSED:
        return False
    return True


def _with_lists(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Protobuf would take a string that stands for a list as its letters."""
    found = dict(fields)
    for name in ("eligible_machines", "values"):
        if isinstance(found.get(name), str):
            found[name] = [found[name]]
    if isinstance(matches := found.get("match"), Iterable) and not isinstance(matches, str):
        matches = [matches] if isinstance(matches, Mapping) else matches
        found["match"] = [_with_lists(own) if isinstance(own, Mapping) else own for own in matches]
    return found


def build(kind: type[M], **fields: Any) -> M:
    if kind is Job:
        fields = _with_lists(fields)
    try:
        is_short = kind is Job and not fields.keys().isdisjoint(SHORT_FOR_SPREADS)
        return kind(**(_with_spreads(fields) if is_short else fields))
    except _REFUSED as error:
        subject = f"{kind.__name__} {fields['id']!r}" if "id" in fields else kind.__name__
        raise InvalidArgument(f"{subject}: {_fault_in(kind, fields, error)}") from None


def _each(kind: type[M], items: Any, number: str) -> list[M]:
    if isinstance(items, Mapping):
        return [
            build(
                kind, **{**(value if isinstance(value, Mapping) else {number: value}), "id": name}
            )
            for name, value in items.items()
        ]
    found = []
    for item in [items] if isinstance(items, str) or not isinstance(items, Iterable) else items:
        if isinstance(item, kind):
            found.append(item)
        elif isinstance(item, Mapping):
            found.append(build(kind, **item))
        elif isinstance(item, str) and kind is Machine:
            found.append(build(kind, id=item))
        else:
            name = kind.__name__
            raise InvalidArgument(
                f"{item!r} is not a {name.lower()}: give a {name}, a dict of its fields,"
                f" or one dict from each id to its {number}"
            )
    return found


def _add_job(listed: Any, name: str, given: Any) -> None:
    fields = given if isinstance(given, dict | Mapping) else {"size": given}
    is_plain = "group" not in fields and "match" not in fields
    if is_plain and not isinstance(fields.get("eligible_machines"), str):
        count = len(listed)
        try:
            listed.add(id=name, **fields)
            return
        except _REFUSED:
            # `build` says what is wrong.
            del listed[count:]
    listed.append(build(Job, **{**fields, "id": name}))


def fill_instance(instance: Instance, jobs: Jobs | Instance, machines: Machines) -> None:
    """In place, since each copy of a large instance takes as long as making it did."""
    if isinstance(jobs, Instance):
        if machines:
            raise InvalidArgument("give an Instance, or jobs and machines, but not both")
        instance.CopyFrom(jobs)
        return
    if isinstance(jobs, Mapping):
        listed = instance.jobs
        for name, given in jobs.items():
            _add_job(listed, name, given)
    else:
        instance.jobs.extend(jobs_of(jobs))
    instance.machines.extend(machines_of(machines))
    instance.SetInParent()


def jobs_of(jobs: Jobs) -> list[Job]:
    return _each(Job, jobs, "size")


def machines_of(machines: Machines) -> list[Machine]:
    if isinstance(machines, int):
        if not 0 <= machines <= _MOST_MACHINES:
            raise InvalidArgument(f"there cannot be {machines:,} machines")
        return [Machine(id=f"m{k}") for k in range(1, machines + 1)]
    return _each(Machine, machines, "speed")


def instance_of(jobs: Jobs | Instance, machines: Machines) -> Instance:
    fill_instance(instance := Instance(), jobs, machines)
    return instance


def options_of(base: Options | OptionFields | None, fields: OptionFields) -> Options:
    """`base`, with each field that is not None laid over it."""
    if isinstance(base, Mapping):
        base = options_of(None, base)
    if not isinstance(base, Options | None):
        raise InvalidArgument(
            f"options must be an Options or a dict of its fields, not {base!r:.60}"
        )
    given: dict[str, Any] = {name: value for name, value in fields.items() if value is not None}
    if "ignore_below" in given:
        example = 'balance={"cpu": {"ignore_below": 0.4}}'
        raise InvalidArgument(f"ignore_below is a share, for each resource: as in {example}")
    if isinstance(name := given.get("algorithm"), str):
        key = (
            name.lower().replace("-", "_").removeprefix("algorithm_").replace("unspecified", "auto")
        )
        if key not in ALGORITHMS:
            raise InvalidArgument(f"there is no algorithm {name!r}; try {', '.join(ALGORITHMS)}")
        given["algorithm"] = ALGORITHMS[key]
    if isinstance(seconds := given.get("time_limit"), int | float):
        if not 0 <= seconds < 1e11:
            raise InvalidArgument(f"time_limit must be finite and not negative, not {seconds}")
        given["time_limit"] = timedelta(seconds=seconds)
    if "balance" in given:
        given["balance"] = balance_fields(given["balance"])
    kept = {field.name: value for field, value in base.ListFields()} if base else {}
    return build(Options, **(kept | given))
