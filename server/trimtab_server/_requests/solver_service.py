"""SolverService: validate, solve, translate."""

import math
import time

from trimtab.v1 import solver_pb2 as pb
from trimtab.v1.model_pb2 import Instance
from trimtab_solvers import Algorithm, Analysis, Options, StopReason
from trimtab_solvers._host import Decision

from .._errors import Invalid
from .._logs import log_if_drastic
from .._metrics import Metrics
from .._settings import Settings
from .._workers.solver import Solver, call_deadline, in_thread
from .bulk import Bulk
from .convert import fill_certificate, one_shot_options
from .handlers import Context, answering
from .indexed_instance import ALGORITHM_NUMBERS, Change, IndexedInstance
from .job_list import JobList
from .validate import check_instance
from .wire import assignment_field

Response = pb.SolveResponse | pb.ReoptimizeResponse
_FIXED_EFFORT = ("trimtab-effort", "fixed")


class SolverService:
    def __init__(self, solver: Solver, settings: Settings, metrics: Metrics) -> None:
        self._solver, self._settings, self._metrics = solver, settings, metrics

    async def Solve(self, request: pb.SolveRequest, context: Context, bulk: Bulk) -> bytes:
        async with answering(context, self._metrics, "Solve"):
            epsilon = 0.05 if request.options.algorithm or request.options.balance else 0.001
            options = one_shot_options(request.options, self._settings, epsilon)
            return await self._solve(request, bulk, options, context, pb.SolveResponse())

    async def Reoptimize(
        self, request: pb.ReoptimizeRequest, context: Context, bulk: Bulk
    ) -> bytes:
        async with answering(context, self._metrics, "Reoptimize"):
            options = one_shot_options(request.options, self._settings)
            return await self._solve(request, bulk, options, context, pb.ReoptimizeResponse())

    async def Analyze(
        self, request: pb.AnalyzeRequest, context: Context, bulk: Bulk
    ) -> pb.AnalyzeResponse:
        async with answering(context, self._metrics, "Analyze"):
            options = one_shot_options(request.options, self._settings)
            with self._solver.admission(), self._solver.clock(_end(options, context)) as clock:

                def describe() -> pb.AnalyzeResponse:
                    indexed, change = self._load(request.instance, bulk, options)
                    found = indexed.schedule.analyze(change.pending, options, clock)
                    response = _analysis_message(found, indexed)
                    response.warnings.extend(indexed.warnings(change, request.instance.jobs))
                    return response

                return await in_thread(describe)

    def _load(
        self, instance: Instance, bulk: Bulk, options: Options
    ) -> tuple[IndexedInstance, Change]:
        indexed, jobs = IndexedInstance(), JobList(instance.jobs, bulk.table)
        check_instance(instance, jobs, bulk.assignment, self._settings)
        change = indexed.load(instance, bulk.assignment, self._settings, jobs)
        if len(change.pending.waiting) and not options.allow_waiting:
            raise indexed.schedule.refusal(change.pending.waiting)
        return indexed, change

    async def _solve(
        self,
        request: pb.SolveRequest | pb.ReoptimizeRequest,
        bulk: Bulk,
        options: Options,
        context: Context,
        response: Response,
    ) -> bytes:
        started, instance = time.monotonic(), request.instance
        fixed = _has_fixed_effort(context, options, request.options.HasField("time_limit"))
        end = math.inf if fixed else _end(options, context)
        with self._solver.admission(), self._solver.clock(end) as clock:
            indexed, change = await in_thread(self._load, instance, bulk, options)
            indexed.warn_of_unknown(change, request.options)
            if options.pack:
                indexed.warn_of_packing(change, instance.machines, is_new=True)
            indexed.warn_of_lacking(change, instance.machines, options)
            # Writing the answer takes less time than reading the question did, and rules add none.
            clock.deadline -= (time.monotonic() - started) / (6 if indexed.has_rules else 2)
            decision = await in_thread(indexed.schedule.plan_once_quickly, change.pending, options)
            if decision is None:
                solving = self._solver.solve(
                    indexed, change, options, clock, once=not options.allow_waiting, fixed=fixed
                )
                decision = (await solving).decision
            plan = decision, options
            data = await in_thread(_answer, response, instance, indexed, change, plan, started)
        self._metrics.planned(response.certificate, len(decision.slots))
        if isinstance(response, pb.ReoptimizeResponse):
            log_if_drastic(response)
        return data


def _has_fixed_effort(context: Context, options: Options, timed: bool) -> bool:
    if _FIXED_EFFORT not in map(tuple, context.invocation_metadata() or ()):
        return False
    if timed or options.algorithm is not Algorithm.AUTOMATIC:
        raise Invalid("a fixed effort goes with no time limit, and with no named algorithm")
    return True


def _end(options: Options, context: Context) -> float:
    return min(time.monotonic() + options.time_limit, call_deadline(context.time_remaining()))


def _answer(
    response: Response,
    instance: Instance,
    indexed: IndexedInstance,
    change: Change,
    plan: tuple[Decision, Options],
    started: float,
) -> bytes:
    moves = response.moves if isinstance(response, pb.ReoptimizeResponse) else None
    certificate = indexed.carry_out(change, *plan, moves)
    if len(indexed.schedule.waiting) and not plan[1].allow_waiting:
        raise indexed.schedule.refusal(
            indexed.schedule.waiting, certificate.stop_reason is StopReason.BUDGET
        )
    fill_certificate(response.certificate, certificate, indexed, time.monotonic() - started)
    assignment = assignment_field(type(response), indexed.assignment())
    for slot, load in indexed.schedule.loads():
        response.loads[indexed.machines.names[slot]] = load
    response.warnings.extend(indexed.warnings(change, instance.jobs))
    return response.SerializeToString() + assignment


def _analysis_message(analysis: Analysis, indexed: IndexedInstance) -> pb.AnalyzeResponse:
    return pb.AnalyzeResponse(
        model=pb.MachineModel.Value(f"MACHINE_MODEL_{analysis.model.name}"),
        jobs=len(indexed.jobs.of),
        machines=indexed.schedule.machine_count,
        makespan_lower_bound=analysis.makespan[0],
        makespan_upper_bound=analysis.makespan[1],
        phi_lower_bound=analysis.phi[0],
        phi_upper_bound=analysis.phi[1],
        long_pairs=analysis.long_pairs,
        width=analysis.width,
        degree=analysis.degree,
        algorithms=[
            pb.Applicability(
                algorithm=number,
                applies=algorithm in analysis.guarantees,
                guarantee=analysis.guarantees.get(algorithm, ""),
                reason=analysis.objections.get(algorithm, ""),
            )
            for algorithm, number in ALGORITHM_NUMBERS.items()
        ],
    )
