"""Between the contract's messages and the solvers' values."""

import functools

from trimtab.v1 import model_pb2 as pb
from trimtab_solvers import Certificate, InvalidProblem, Options, Rule, StopReason, Unmet

from .._errors import Invalid
from .._settings import Settings
from .indexed_instance import ALGORITHMS, IndexedInstance, balances_in
from .validate import check_id

_STOP_REASONS = {reason: pb.StopReason.Value(f"STOP_REASON_{reason.name}") for reason in StopReason}
_RULES = {rule: pb.Rule.Value(f"RULE_{rule.name}") for rule in Rule}

# The time limit of any call but a delta, unless it sets one.
OTHER_SECONDS = 10.0


def options_of(
    message: pb.Options, settings: Settings, seconds: float, epsilon: float = 0.05
) -> Options:
    """`seconds` and `epsilon` are the defaults."""
    if message.algorithm not in ALGORITHMS:
        raise Invalid(f"options: there is no algorithm {message.algorithm}")
    if message.HasField("time_limit"):
        seconds = message.time_limit.seconds + message.time_limit.nanos / 1e9
        settings.enforce("max_solve_seconds", seconds, "seconds of time_limit")
    settings.enforce("max_resources", len(message.balance), "resources in balance")
    for each in message.balance:
        check_id(each.resource, "options: a resource in balance", settings)
    if message.confirm_moves and message.algorithm:
        name = ALGORITHMS[message.algorithm].name
        raise Invalid(f"options: confirm_moves needs the automatic solver, not {name}")
    budgeted = message.HasField("migration_budget")
    try:
        return Options(
            algorithm=ALGORITHMS[message.algorithm],
            epsilon=message.epsilon if message.HasField("epsilon") else epsilon,
            time_limit=min(seconds, settings.max_solve_seconds),
            migration_budget=message.migration_budget if budgeted else None,
            level=message.level,
            moves_per_machine=message.moves_per_machine,
            moves_per_group=message.moves_per_group,
            keep_running=message.keep_running or message.confirm_moves,
            balance=balances_in(message),
            pack=message.pack,
            allow_waiting=message.allow_waiting,
        )
    except InvalidProblem as error:
        raise Invalid(f"options: {error}") from None


def one_shot_options(message: pb.Options, settings: Settings, epsilon: float = 0.05) -> Options:
    if message.confirm_moves:
        raise Invalid("options: confirm_moves is for a schedule; a one-shot call has no next delta")
    return options_of(message, settings, OTHER_SECONDS, epsilon)


def overridden(base: pb.Options, override: pb.Options) -> pb.Options:
    merged = pb.Options()
    merged.CopyFrom(base)
    if override.HasField("time_limit"):
        # Merging would mix one duration's seconds with the other's nanoseconds.
        merged.ClearField("time_limit")
    if override.balance:
        merged.ClearField("balance")
    merged.MergeFrom(override)
    if base.confirm_moves:
        merged.keep_running = True
    return merged


def _named(unmet: Unmet, indexed: IndexedInstance) -> tuple[Rule, str, str, str]:
    job = "" if unmet.job is None else indexed.jobs.names[unmet.job]
    machine = "" if unmet.machine is None else indexed.machines.names[unmet.machine]
    return unmet.rule, job, machine, unmet.explanation


@functools.lru_cache(1024)
def _unmet_field(rule: Rule, job: str, machine: str, explanation: str) -> bytes:
    """The same jobs may wait through weeks of deltas."""
    unmet = pb.Unmet(rule=_RULES[rule], job_id=job, machine_id=machine, explanation=explanation)
    return pb.Certificate(unmet=[unmet]).SerializeToString()


def unmet_message(unmet: Unmet, indexed: IndexedInstance) -> pb.Unmet:
    return pb.Certificate.FromString(_unmet_field(*_named(unmet, indexed))).unmet[0]


def fill_certificate(
    message: pb.Certificate, certificate: Certificate, indexed: IndexedInstance, seconds: float
) -> None:
    """The certificate names jobs and machines by their slots in `indexed`."""
    if certificate.unmet or certificate.level:
        message.broken_rules, message.level = certificate.broken_rules, certificate.level
        fields = (_unmet_field(*_named(each, indexed)) for each in certificate.unmet)
        message.MergeFromString(b"".join(fields))
    for peak in certificate.peaks:
        machine = "" if peak.machine is None else indexed.machines.names[peak.machine]
        message.peaks.add(
            resource=peak.resource,
            use=peak.use,
            machine_id=machine,
            lower_bound=peak.lower_bound,
            cap=peak.cap,
        )
    if packing := certificate.packing:
        message.packing.price = packing.price
        message.packing.price_lower_bound = packing.price_lower_bound
        message.packing.emptied.extend(sorted(indexed.machines.names[i] for i in packing.emptied))
    message.makespan = certificate.makespan
    message.makespan_lower_bound = certificate.makespan_lower_bound
    message.migration_cost = certificate.migration_cost
    message.migration_cost_lower_bound = certificate.migration_cost_lower_bound
    message.certified = certificate.certified
    message.epsilon = certificate.epsilon
    message.stop_reason = _STOP_REASONS[certificate.stop_reason]
    message.steps.extend(certificate.steps)
    message.explanation = certificate.explanation
    duration = message.solve_time
    duration.seconds, duration.nanos = divmod(int(seconds * 1e9), 10**9)
