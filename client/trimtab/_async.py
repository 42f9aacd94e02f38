"""The asyncio client. The synchronous one runs this on a thread of its own."""

import asyncio
import uuid
import warnings
from collections.abc import Coroutine, Mapping, Sequence
from typing import Any, Self, Unpack

from ._balance import complete, give_sizes, lift_limits, unlimited_in
from ._batch import Change, Changes, Preview, copy_of, delta_of
from ._connection import DEFAULT_ADDRESS, DEFAULT_TIMEOUT, Connection, Retry, Tls
from ._emptiness import is_empty, wait_until_empty
from ._errors import AlreadyExists, InvalidArgument, NotFound
from ._messages import Jobs, Machines, OptionFields, build, fill_instance, options_of
from ._runner import AT_ONCE, LEASE_SECONDS, TRIES, Flag, Runner, Settings, motion_of
from ._stream import DeltaStream, all_schedules
from ._watch import AsyncWatch, is_paced
from ._waves import AsyncAction, Outcome, refusal_of_stops, run_waves_async
from .v1 import schedule_pb2 as pb
from .v1 import solver_pb2
from .v1.model_pb2 import Instance, Options
from .v1.motion_pb2 import GetMotionResponse

# What a schedule goes by, for the options whose 0 is not the same as none.
_WHERE_UNSET: dict[str, Any] = {"epsilon": 0.05, "migration_budget": None}


class AsyncClient:
    """Talks to one of `addresses`, and moves to the next when that one is unavailable.

    A call raises Unavailable once no server has answered for `retry_for` seconds. A server
    has not answered once it is `timeout` seconds past the time that the work may take.
    """

    def __init__(
        self,
        addresses: str | Sequence[str] = DEFAULT_ADDRESS,
        *,
        token: str | None = None,
        tls: Tls | None = None,
        retry_for: float = 60.0,
        timeout: float = DEFAULT_TIMEOUT,
    ) -> None:
        self._connection = Connection(addresses, token, tls, retry_for, timeout)
        self._stream = DeltaStream(self._connection)

    async def solve(
        self,
        jobs: Jobs | Instance,
        machines: Machines = (),
        *,
        options: Options | None = None,
        fixed_effort: bool = False,
        **fields: Unpack[OptionFields],
    ) -> solver_pb2.SolveResponse:
        """Assign every job, from scratch.

        With `fixed_effort` there is no time limit, and the answer is the same on every run.
        """
        request = _request(solver_pb2.SolveRequest, jobs, machines, options, fields)
        return await self._connection.call("Solve", request, fixed_effort=fixed_effort)

    async def reoptimize(
        self,
        jobs: Jobs | Instance,
        machines: Machines = (),
        assignment: Mapping[str, str] | None = None,
        *,
        options: Options | None = None,
        fixed_effort: bool = False,
        **fields: Unpack[OptionFields],
    ) -> solver_pb2.ReoptimizeResponse:
        """Assign every job, moving as little as possible from `assignment`."""
        request = _request(
            solver_pb2.ReoptimizeRequest, jobs, machines, options, fields, assignment
        )
        return await self._connection.call("Reoptimize", request, fixed_effort=fixed_effort)

    async def analyze(
        self,
        jobs: Jobs | Instance,
        machines: Machines = (),
        assignment: Mapping[str, str] | None = None,
        *,
        options: Options | None = None,
        **fields: Unpack[OptionFields],
    ) -> solver_pb2.AnalyzeResponse:
        """Describe the instance, and what each algorithm would promise on it."""
        request = _request(solver_pb2.AnalyzeRequest, jobs, machines, options, fields, assignment)
        return await self._connection.call("Analyze", request)

    async def create_schedule(
        self,
        schedule_id: str,
        jobs: Jobs | Instance = (),
        machines: Machines = (),
        assignment: Mapping[str, str] | None = None,
        *,
        exist_ok: bool = False,
        options: Options | None = None,
        **fields: Unpack[OptionFields],
    ) -> "AsyncSchedule":
        """With `exist_ok`, a schedule that has this id is returned as it stands.

        That gives a warning if it has other options than those given.
        """
        request = _request(pb.CreateScheduleRequest, jobs, machines, options, fields, assignment)
        request.schedule_id, schedule = schedule_id, self.schedule(schedule_id)
        schedule._learn(request.instance, request.options)
        try:
            reply = await self._connection.call("CreateSchedule", request)
            schedule.created = reply.update
        except AlreadyExists:
            if not exist_ok:
                raise
            _warn_of_other_options(await schedule.get(), request.options)
        return schedule

    def schedule(self, schedule_id: str) -> "AsyncSchedule":
        """A handle on a schedule that exists. This makes no call."""
        return AsyncSchedule(self, schedule_id)

    async def list_schedules(self) -> list[pb.Schedule]:
        """Every schedule by id, without its instance, assignment and loads."""
        return await all_schedules(self._connection)

    async def close(self) -> None:
        self._stream.close()
        await self._connection.close()
        # gRPC reports the calls just cancelled to this loop, and complains if it has ended.
        await asyncio.sleep(0.01)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


def _warn_of_other_options(stored: pb.Schedule, given: Options) -> None:
    kept = _WHERE_UNSET | {field.name: value for field, value in stored.options.ListFields()}
    if other := [
        field.name
        for field, value in given.ListFields()
        if kept.get(field.name, field.default_value) != value
    ]:
        warnings.warn(
            f"schedule {stored.id!r} exists, and keeps its own {' and '.join(other)}:"
            " call set_options to change that",
            stacklevel=3,
        )


def _request(
    kind: type[Any],
    jobs: Jobs | Instance,
    machines: Machines,
    options: Options | None,
    fields: OptionFields,
    assignment: Mapping[str, str] | None = None,
) -> Any:
    placed = {"assignment": assignment} if assignment else {}
    request = build(kind, options=options_of(options, fields), **placed)
    fill_instance(request.instance, jobs, machines)
    complete(request.instance, request.options)
    return request


class AsyncSchedule(Changes[Coroutine[Any, Any, pb.Update]]):
    """A handle on a stored schedule. Each change is one delta, and returns its update."""

    def __init__(self, client: AsyncClient, schedule_id: str) -> None:
        self.id, self._connection, self._stream = schedule_id, client._connection, client._stream
        # The first update, if this handle made the schedule.
        self.created: pb.Update | None = None
        # The balanced resources that have no limit; None unless it is known to need no sizes.
        self._unlimited: set[str] | None = None

    def _learn(self, instance: Instance, options: Options) -> None:
        self._unlimited = (
            unlimited_in(instance, options) if options.balance or options.pack else None
        )

    def _prepared(self, change: Change, override: OptionFields) -> pb.Delta:
        delta = delta_of(change)
        if any(value is not None for value in override.values()):
            delta.override_options.CopyFrom(options_of(delta.override_options, override))
        if (delta.set_options.balance or delta.set_options.pack) and self._unlimited is None:
            self._unlimited = set()
        if (
            self._unlimited is not None
            or delta.override_options.balance
            or delta.override_options.pack
        ):
            give_sizes(delta.upsert_jobs)
            lift_limits(delta.upsert_machines, self._unlimited or ())
        return delta

    def _change(self, delta: pb.Delta) -> Coroutine[Any, Any, pb.Update]:
        return self.apply(delta)

    async def apply(
        self,
        change: Change = None,
        *,
        request_id: str | None = None,
        expected_revision: int | None = None,
        **override: Unpack[OptionFields],
    ) -> pb.Update:
        """Apply a batch or a delta exactly once; with neither, carry on balancing.

        Option fields hold for this delta only. Give a `request_id` to repeat the call safely
        after Unavailable, or after this process restarts.
        """
        delta = self._prepared(change, override)
        delta.schedule_id = self.id
        delta.request_id = request_id or delta.request_id or uuid.uuid4().hex
        if expected_revision is not None:
            delta.expected_revision = expected_revision
        return await self._stream.send(delta)

    async def preview(self, change: Change = None, **override: Unpack[OptionFields]) -> Preview:
        """Plan a change, and store nothing."""
        delta = self._prepared(change, override)
        trial = copy_of(delta)
        trial.dry_run, trial.request_id = True, ""
        update = await self.apply(trial)
        delta.request_id = delta.request_id or uuid.uuid4().hex
        return Preview(update, delta)

    async def commit(self, preview: Preview) -> pb.Update:
        """Store exactly the previewed moves. Raises Conflict if the schedule has changed since.

        With `confirm_moves` the change is planned again, and the update has the moves to start.
        """
        delta, update = copy_of(preview._delta), pb.Update()
        if is_paced(preview.update) or delta.override_options.HasField("confirm_moves"):
            delta.override_options.ClearField("confirm_moves")
            delta.dry_run = False
            return await self.apply(delta, expected_revision=preview.update.revision)
        update.CopyFrom(preview.update)
        delta.hold, delta.dry_run = True, False
        for move in update.moves:
            delta.placements[move.job_id] = move.to_machine
        update.revision = (await self.apply(delta, expected_revision=update.revision)).revision
        return update

    async def carry_out(
        self,
        update: pb.Update,
        move: AsyncAction,
        *,
        stop: AsyncAction | None = None,
        at_once: int = 16,
    ) -> Outcome:
        """Await `move` for each of an update's moves, wave by wave. It raises if it fails.

        The schedule is told of the moves that were not made, and the outcome has its next plan.
        `stop` is needed only for a plan in which some job must stop before it can move.
        """
        await self._check_waves(update, can_stop=stop is not None)
        outcome = await run_waves_async(update.moves, move, stop, at_once)
        if outcome.failed:
            outcome.update = await self.place(outcome.placements)
        return outcome

    async def _check_waves(self, update: pb.Update, can_stop: bool) -> None:
        """If a job must stop and cannot, raise, once the schedule knows that no move was made."""
        if is_paced(update):
            raise InvalidArgument("these moves must each be confirmed: call run, not carry_out")
        if not can_stop and (refusal := refusal_of_stops(update.moves)):
            placements = Outcome(skipped=list(update.moves)).placements
            held = await self.apply(pb.Delta(placements=placements, hold=True))
            said = f"{refusal}, and the schedule knows it. An empty delta plans again"
            if held.moves:
                said += ", but first make the moves of this error's `update`, which only start jobs"
            error = InvalidArgument(said)
            error.update = held
            raise error

    async def run(
        self,
        move: AsyncAction,
        *,
        until: Flag | None = None,
        resume: AsyncAction | None = None,
        timeout: float | None = None,
        at_once: int = AT_ONCE,
        tries: int = TRIES,
        standby: bool = False,
        lease: float = LEASE_SECONDS,
    ) -> Outcome:
        """Call `move` for each move as it is handed out, and confirm it, or fail it if that raises.

        It ends when nothing is left but jobs that have failed `tries` times in a row; or, given an
        event, `until` that is set. A move that is under way at the start may be half made, or made:
        it goes to `resume` if that is given. A call fails after `timeout` seconds.

        A schedule has one runner at a time. A second raises Conflict, unless it is on `standby`.
        One that dies is replaced after `lease` seconds.
        """
        settings = Settings(move, resume or move, until, timeout, at_once, tries, standby, lease)
        return await Runner(self._connection, self.id, self.apply, settings).run()

    async def motion(self) -> GetMotionResponse:
        """The moves under way, each with its age, and the machines that rest after failures."""
        return await motion_of(self._connection, self.id)

    async def is_empty(self, machine: str) -> bool:
        """Whether it is safe to switch off: draining or cordoned, and every job has really left."""
        return await is_empty(self._connection, self.id, machine)

    async def wait_until_empty(self, machine: str, timeout: float | None = None) -> bool:
        """Returns False if `timeout` seconds pass first. Someone must `run` the moves meanwhile."""
        return await wait_until_empty(self._connection, self.id, machine, timeout)

    async def get(self) -> pb.Schedule:
        request = pb.GetScheduleRequest(schedule_id=self.id)
        found = (await self._connection.call("GetSchedule", request)).schedule
        self._learn(found.instance, found.options)
        return found

    async def delete(self) -> None:
        request, retry = pb.DeleteScheduleRequest(schedule_id=self.id), Retry(self._connection)
        try:
            await self._connection.call("DeleteSchedule", request, retry)
        except NotFound:
            if not retry.failures:  # Otherwise an earlier try may be what deleted it.
                raise

    def watch(self, after: int = 0) -> AsyncWatch:
        """From a snapshot; or from the revision that follows `after`."""
        return AsyncWatch(self._connection, self.id, after)
