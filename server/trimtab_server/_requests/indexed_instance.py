"""An instance and its assignment in memory, by id: messages go in, and moves come out."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from google.protobuf.internal.containers import RepeatedCompositeFieldContainer

from trimtab.v1 import model_pb2 as pb
from trimtab.v1.schedule_pb2 import Delta, Update
from trimtab_solvers import Algorithm, Balance, Certificate, Options
from trimtab_solvers._host import (
    NOWHERE,
    Claim,
    Decision,
    PacedSchedule,
    PendingDelta,
    Reason,
    balances_of,
    ignoring_all,
)

from .._errors import OverLimit, quoted
from .._settings import Settings
from .job_list import JobList
from .reader import Reader
from .report import Columns
from .slots import Slots, order_of
from .validate import check_pairs, check_selectors

_MOST_WARNINGS = 20
# The time limit of a delta that sets none.
DELTA_SECONDS = 1.0
_KEPT_BACK = pb.STOP_REASON_BUDGET, pb.STOP_REASON_UNDER_WAY
ALGORITHM_NUMBERS = {
    algorithm: pb.Algorithm.Value(f"ALGORITHM_{algorithm.name}".replace("AUTOMATIC", "UNSPECIFIED"))
    for algorithm in Algorithm
}
ALGORITHMS = {number: algorithm for algorithm, number in ALGORITHM_NUMBERS.items()}
REASONS: list[Any] = [pb.Reason.Value(f"REASON_{reason.name}") for reason in Reason]


class Mark(NamedTuple):
    schedule: Any
    jobs: int
    machines: int
    has_rules: bool
    has_choosy_jobs: bool


@dataclass(slots=True)
class Change:
    """What a delta did to the instance, before any plan."""

    pending: PendingDelta
    # The machine that each job, by slot, was forced off.
    displaced: dict[int, str]
    warnings: list[str]


def balances_in(options: pb.Options) -> tuple[Balance, ...]:
    return tuple(
        Balance(
            each.resource, each.epsilon if each.HasField("epsilon") else None, each.ignore_below
        )
        for each in options.balance
    )


def _claim(certificate: pb.Certificate, options: pb.Options, held: bool = False) -> Claim:
    aims = Options(
        epsilon=certificate.epsilon,
        time_limit=options.time_limit.ToNanoseconds() / 1e9 or DELTA_SECONDS,
        migration_budget=options.migration_budget if options.HasField("migration_budget") else None,
        level=options.level,
        keep_running=options.keep_running or options.confirm_moves,
        balance=balances_in(options),
        pack=options.pack,
    )
    return Claim(
        aims,
        ALGORITHMS[options.algorithm],
        certificate.makespan_lower_bound,
        {peak.resource: peak.lower_bound for peak in certificate.peaks},
        certificate.certified,
        certificate.level,
        blocked=held or certificate.stop_reason in _KEPT_BACK,
        makespan=certificate.makespan,
        ran_out=certificate.stop_reason == pb.STOP_REASON_TIME_LIMIT,
        peaks=[peak.use for peak in certificate.peaks],
        caps=[peak.cap for peak in certificate.peaks],
    )


def _of_jobs_that_give_way(moves: Iterable[pb.Move]) -> list[str]:
    if not (losers := [move for move in moves if not (move.forced or move.to_machine)]):
        return []
    others = f", and so do {len(losers) - 1:,} more" if len(losers) > 1 else ""
    return [
        f"job {quoted(losers[0].job_id)} gives way to a higher priority and fits nowhere else,"
        f" so it stops and waits{others}"
    ]


def _of_stranded_jobs(moves: Iterable[pb.Move]) -> list[str]:
    if not (stranded := [move for move in moves if move.forced and not move.to_machine]):
        return []
    others = f", and so do {len(stranded) - 1:,} more" if len(stranded) > 1 else ""
    return [
        f"job {quoted(stranded[0].job_id)} cannot stay on {quoted(stranded[0].from_machine)} and"
        f" fits nowhere else, so it has a move to no machine and then waits{others}"
    ]


class IndexedInstance:
    def __init__(self) -> None:
        # A machine that a job names has a slot, even while it does not exist.
        self.jobs, self.machines = jobs, machines = Slots(), Slots()
        self.schedule = PacedSchedule(
            lambda j: f"job {quoted(jobs.names[j])}",
            lambda i: f"machine {quoted(machines.names[i])}",
        )
        # Whether any job or machine has had a field that rules use.
        self.has_rules = False
        # Whether any job has had a match or a priority.
        self.has_choosy_jobs = False
        self._names_when_tidy = 0

    @property
    def nbytes(self) -> int:
        return self.schedule.nbytes + self.jobs.nbytes + self.machines.nbytes + 10_000

    def mark(self) -> Mark:
        return Mark(
            self.schedule.mark(),
            self.jobs.mark(),
            self.machines.mark(),
            self.has_rules,
            self.has_choosy_jobs,
        )

    def undo(self, mark: Mark) -> None:
        self.schedule.undo(mark.schedule)
        self.jobs.undo(mark.jobs)
        self.machines.undo(mark.machines)
        self.has_rules, self.has_choosy_jobs = mark.has_rules, mark.has_choosy_jobs

    def commit(self) -> None:
        """Forget how to undo, and now and then clear out what no job refers to any more."""
        unused = self.schedule.commit(tidy=len(self.machines.of) > 2 * self._names_when_tidy + 64)
        self.jobs.commit()
        if unused is not None:
            for slot in unused:
                if name := self.machines.names[slot]:
                    self.machines.release(name)
            self._names_when_tidy = len(self.machines.of)
        self.machines.commit()

    def load(
        self,
        instance: pb.Instance,
        assignment: Mapping[str, str],
        settings: Settings | None = None,
        jobs: JobList | None = None,
        figures: Columns | None = None,
    ) -> Change:
        """Fill an empty instance. The assignment may name jobs and machines that are gone.

        If `jobs` are given, they stand for those of the instance, and `figures` for their own.
        """
        reader = Reader(self.schedule, self.jobs, self.machines, settings)
        reader.machines(instance.machines, ())
        reader.upsert_jobs(jobs or JobList(instance.jobs), assignment)
        return self._finish(reader, settings, figures)

    def apply(
        self,
        delta: Delta,
        settings: Settings | None = None,
        jobs: JobList | None = None,
        repeats_something: bool = False,
        machines: Sequence[pb.Machine] | None = None,
        figures: Columns | None = None,
    ) -> Change:
        """`jobs` and `machines` stand for its upserts, and `figures` for its report.

        If this raises, undo to a mark taken before.
        """
        machines = delta.upsert_machines if machines is None else machines
        reader = Reader(self.schedule, self.jobs, self.machines, settings)
        if repeats_something:
            reader.batch.repeat_something()
        if machines or delta.remove_machines:
            reader.machines(machines, delta.remove_machines)
        placements = delta.placements
        if delta.upsert_jobs:
            reader.upsert_jobs(jobs or JobList(delta.upsert_jobs), placements)
        # After the upserts, so that no slot is freed and taken in one batch.
        if delta.remove_jobs:
            reader.remove_jobs(delta.remove_jobs)
        if placements:
            reader.place_jobs(delta)
        return self._finish(reader, settings, figures)

    def _finish(self, reader: Reader, settings: Settings | None, figures: Columns | None) -> Change:
        if figures:
            reader.take_figures(figures)
        pending = self.schedule.apply(reader.batch, len(self.jobs.names), len(self.machines.names))
        displaced = {slot: self.machines.names[home] for slot, home in pending.forced_off()}
        self.has_choosy_jobs |= reader.has_choosy_jobs
        if reader.has_rules:
            self.has_rules = True
            reader.warnings += reader.likely_typos()
        if settings:
            self._enforce(settings)
        return Change(pending, displaced, pending.warnings + reader.warnings)

    def _enforce(self, settings: Settings) -> None:
        schedule, machines = self.schedule, self.schedule.machine_count
        settings.enforce("max_jobs", len(self.jobs.of), "jobs")
        check_pairs(schedule.listed_pairs, settings)
        if len(self.machines.of) > settings.max_machines:
            settings.enforce("max_machines", machines, "machines")
            if len(self.machines.of) > 10 * settings.max_machines + 1000:
                raise OverLimit("jobs name over ten times --max-machines machines")
        if not self.has_rules:
            return
        # Names that are no longer used linger for a while, and do not count.
        resources, labels, selectors = schedule.names_known()
        too_many = resources > settings.max_resources or labels > settings.max_labels
        if too_many or selectors * machines > settings.max_pairs:
            resources, labels, selectors = schedule.names_used()
            settings.enforce("max_resources", resources, "resources")
            settings.enforce("max_labels", labels, "labels of spreads")
            check_selectors(selectors, machines, settings)

    def assignment(self) -> Iterator[tuple[str, str]]:
        """The id of each job that has a machine, and that machine's."""
        machines, homes = self.machines.names, self.schedule.homes.tolist()
        return (
            (job, machines[i])
            for job, i in zip(self.jobs.names, homes, strict=False)
            if i != NOWHERE
        )

    def slot_of(self, machine: str) -> int:
        """NOWHERE unless there is such a machine."""
        slot = self.machines.of.get(machine, NOWHERE)
        return slot if slot != NOWHERE and self.schedule.has_machine(slot) else NOWHERE

    def place_of(self, job: str) -> str | None:
        """Empty if the job has no machine, and None if there is no such job."""
        if (slot := self.jobs.of.get(job)) is None:
            return None
        home = self.schedule.homes[slot]
        return "" if home == NOWHERE else self.machines.names[home]

    def carry_out(
        self,
        change: Change,
        decision: Decision,
        options: Options,
        moves: RepeatedCompositeFieldContainer[pb.Move] | None,
    ) -> Certificate:
        """Move the jobs, and list the moves by id. Returns the certificate with what is unmet."""
        is_listed = moves is not None and len(decision.slots)
        reasons = self.schedule.reasons(decision) if is_listed else []
        certificate, origins = self.schedule.carry_out(change.pending, decision, options)
        if moves is not None and (len(origins) or change.displaced):
            self._list_moves(change.displaced, decision, origins.tolist(), reasons, moves)
            if len(self.schedule.waiting):
                change.warnings[:0] = _of_stranded_jobs(moves) + _of_jobs_that_give_way(moves)
        return certificate

    def _list_moves(
        self,
        displaced: dict[int, str],
        decision: Decision,
        origins: list[int],
        reasons: list[int],
        moves: RepeatedCompositeFieldContainer[pb.Move],
    ) -> None:
        slots, targets = decision.slots.tolist(), decision.targets.tolist()
        waves = (
            decision.waves.tolist() if decision.waves is not None and decision.waves.any() else []
        )
        stops = (
            decision.stops.tolist() if decision.stops is not None and decision.stops_a_job else []
        )
        machine_names = self.machines.names
        left_waiting = displaced.keys() & self.schedule.waiting.tolist() if displaced else set()
        for slot in left_waiting:
            slots.append(slot)
            origins.append(NOWHERE)
            targets.append(NOWHERE)
            reasons.append(Reason.PLACEMENT)
        names = [self.jobs.names[slot] for slot in slots]
        for k in order_of(names):
            move = moves.add()
            move.job_id, move.reason = names[k], REASONS[reasons[k]]
            if targets[k] >= 0:
                move.to_machine = machine_names[targets[k]]
            if origins[k] >= 0:
                move.from_machine = machine_names[origins[k]]
            elif slots[k] in displaced:
                move.from_machine, move.forced = displaced[slots[k]], True
            if k < len(waves):
                move.wave = waves[k]
            if k < len(stops) and stops[k] >= 0:
                move.stop_in_wave = stops[k]

    def follow(
        self,
        delta: Delta,
        update: Update,
        options: pb.Options,
        jobs: JobList | None = None,
        machines: Sequence[pb.Machine] | None = None,
        figures: Columns | None = None,
    ) -> None:
        """Take a revision that another replica planned, with these options."""
        pending = self.apply(delta, None, jobs, machines=machines, figures=figures).pending
        moves = [move for move in update.moves if move.to_machine or not move.forced]
        slots = [self.jobs.of[move.job_id] for move in moves]
        targets = [self.machines.of.get(move.to_machine, NOWHERE) for move in moves]
        claim = _claim(update.certificate, options, delta.hold)
        self.schedule.follow(pending, slots, targets, claim)
        self.commit()

    def resume(
        self, change: Change, certificate: pb.Certificate, options: pb.Options, kept_running: bool
    ) -> None:
        """Go on from a stored plan, whose jobs were just loaded."""
        self.schedule.resume(change.pending, _claim(certificate, options), kept_running)
        self.commit()

    def warn_of_packing(self, change: Change, machines: Sequence[pb.Machine], is_new: bool) -> None:
        """For a plan with `pack`, which may be a new option. `machines` have just been given."""
        unpriced = [machine.id for machine in machines if not machine.HasField("price")]
        if unpriced and self.schedule.has_prices:
            others = f"; so do {len(unpriced) - 1:,} more" if len(unpriced) > 1 else ""
            change.warnings.append(
                f"pack: machine {quoted(min(unpriced))} has no price, so it counts as 1{others}"
            )
        if is_new and self.jobs.of and not self.schedule.names_known()[0]:
            change.warnings.append(
                "pack: no job has a demand, and sizes play no part, so one machine could take all"
            )

    def warn_of_unknown(self, change: Change, options: pb.Options) -> None:
        """Of each resource to balance that nothing has, or of which every use is ignored."""
        for each in balances_in(options):
            name = each.resource
            if not (self.schedule.is_demanded(name) or self.schedule.has_resource(name)):
                change.warnings.append(f"balance names {quoted(name)}, which no job or machine has")
            elif each.ignore_below > 1 and self.schedule.is_limited(name):
                change.warnings.append(ignoring_all(each))

    def warn_of_lacking(
        self, change: Change, machines: Sequence[pb.Machine], options: Options
    ) -> None:
        """Of each of these machines that does not list a resource which is balanced."""
        names = [each.resource for each in balances_of(options)] if machines else []
        names = [n for n in names if self.schedule.is_demanded(n) and self.schedule.has_resource(n)]
        for machine in sorted(machines if names else (), key=lambda machine: machine.id):
            if lacking := " or ".join(
                quoted(name) for name in names if name not in machine.capacity
            ):
                change.warnings.append(
                    f"machine {quoted(machine.id)} has no capacity for {lacking},"
                    " and so takes no job that demands any"
                )

    def warnings(self, change: Change, jobs: Sequence[pb.Job]) -> list[str]:
        """The change's warnings, and one for each missing machine that these jobs name."""
        found = change.warnings
        if jobs and len(self.machines.of) > self.schedule.machine_count:
            missing: dict[str, tuple[str, str]] = {}
            for job in jobs:
                for field_name in ("eligible_machines", "times"):
                    for name in getattr(job, field_name):
                        if not self.schedule.has_machine(self.machines.of[name]):
                            missing[name] = min(
                                missing.get(name, (job.id, field_name)), (job.id, field_name)
                            )
            found = found + [
                f"job {quoted(job_id)}: {field_name} names {quoted(name)}, which is no machine"
                for name, (job_id, field_name) in sorted(missing.items())
            ]
        if len(found) > _MOST_WARNINGS:
            found = [*found[:_MOST_WARNINGS], f"and {len(found) - _MOST_WARNINGS:,} more warnings"]
        return found
