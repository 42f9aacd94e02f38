"""Putting the server together, running it, and stopping it."""

import asyncio
import contextlib
import gc
import sys
from collections.abc import Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2_grpc
from grpc_health.v1.health_pb2 import HealthCheckResponse
from redis.exceptions import AuthenticationError

from trimtab.v1 import backlog_pb2, motion_pb2, schedule_pb2, solver_pb2

from ._errors import CannotStart, log
from ._metrics import Metrics
from ._motion.service import MotionService
from ._requests import access as _access
from ._requests.handlers import Intake, register
from ._requests.memory import Budget
from ._requests.solver_service import SolverService
from ._requests.standard import Health, serve_reflection
from ._requests.warm import warm_up
from ._schedules.backlog import BacklogService
from ._schedules.service import ScheduleService
from ._settings import MIB, Settings
from ._status import REFUSALS
from ._store.checks import Checks
from ._store.embedded import EmbeddedValkey
from ._store.failures import Unfit
from ._store.link import Link
from ._store.store import Store
from ._workers.pool import Pool
from ._workers.solver import Solver

_SOLVER = solver_pb2.DESCRIPTOR.services_by_name["SolverService"]
_SCHEDULES = schedule_pb2.DESCRIPTOR.services_by_name["ScheduleService"]
_MOTION = motion_pb2.DESCRIPTOR.services_by_name["MotionService"]
_BACKLOG = backlog_pb2.DESCRIPTOR.services_by_name["BacklogService"]
_WITH_A_STORE = [service.full_name for service in (_SCHEDULES, _MOTION, _BACKLOG)]
# With the rest of the stopping, this is within the 10 s that Docker allows.
_GRACE_SECONDS = 7
# gRPC ends a whole stream for a message over its own limit, so that is set well above ours.
_HEADROOM = 64 * MIB


def _grpc_server(settings: Settings) -> tuple[grpc.aio.Server, str]:
    """The server, bound, and the address that it got."""
    _access.check_exposure(settings)
    credentials = _access.credentials(settings)
    tokens = settings.token_file and _access.read_tokens(settings.token_file)
    server = grpc.aio.server(
        interceptors=[_access.TokenCheck(tokens)] if tokens else [],
        options=[
            # Otherwise a second server would silently share the port.
            ("grpc.so_reuseport", 0),
            (
                "grpc.max_receive_message_length",
                min(settings.max_message_bytes + _HEADROOM, 2**31 - 1),
            ),
            # Streams lie idle for hours: keep their path open, and let clients do the same.
            ("grpc.keepalive_time_ms", 60_000),
            ("grpc.keepalive_timeout_ms", 20_000),
            ("grpc.keepalive_permit_without_calls", 1),
            ("grpc.http2.max_pings_without_data", 0),
            ("grpc.http2.min_ping_interval_without_data_ms", 5000),
            ("grpc.http2.max_ping_strikes", 0),
        ],
    )
    try:
        if credentials:
            port = server.add_secure_port(settings.listen, credentials)
        else:
            port = server.add_insecure_port(settings.listen)
    except RuntimeError:
        raise CannotStart(f"cannot listen on {settings.listen}: is it in use?") from None
    if settings.listen.startswith("unix:"):
        return server, settings.listen
    return server, f"{settings.listen.rpartition(':')[0]}:{port}"


class App:
    def __init__(self, settings: Settings, pool: Pool, cleanup: contextlib.AsyncExitStack) -> None:
        self._settings, self._cleanup = settings, cleanup
        self._server, self._address = _grpc_server(settings)
        self._metrics, self._health = Metrics(), Health()
        self._intake = Intake(settings, Budget(settings.request_memory), self._metrics)
        self._pool = pool
        self._solver = Solver(self._pool, settings)
        self._schedules: ScheduleService | None = None
        self._redis_problem: Exception | None = None
        self._redis_checked = False

    def _keep(self, duty: Coroutine[Any, Any, None]) -> None:
        self._cleanup.callback(asyncio.create_task(duty).cancel)

    async def start(self, worker: asyncio.Future[bool]) -> None:
        settings, server, pool = self._settings, self._server, self._pool
        self._serve_metrics()
        services = [_SOLVER.full_name, health.SERVICE_NAME]
        register(
            server, _SOLVER, SolverService(self._solver, settings, self._metrics), self._intake
        )
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        await self._health.set(_SOLVER.full_name, HealthCheckResponse.SERVING)
        if not settings.no_store:
            await self._open_store()
            services += _WITH_A_STORE
        serve_reflection(server, services)
        await asyncio.to_thread(warm_up)
        if not await worker:
            raise CannotStart("a worker process could not start")
        self._keep(pool.maintain())
        # What is loaded by now lives for good, so the collector need not look at it again.
        gc.freeze()
        gc.enable()
        await server.start()
        log.info("serving on %s", self._address)

    def _serve_metrics(self) -> None:
        if not (address := self._settings.metrics_listen):
            return
        host, port = _access.split_address(address, "--metrics-listen")
        metrics, pool = self._metrics, self._pool
        metrics.gauge("solves", "One-shot solves and creations.", lambda: self._solver.admitted)
        metrics.gauge("busy_workers", "Workers that are solving.", lambda: pool.busy)
        metrics.gauge("queued_solves", "Solves that wait for a worker.", lambda: pool.queued)
        budget = self._intake.budget
        metrics.gauge("request_bytes", "Of --request-memory, what is in use.", lambda: budget.held)
        metrics.gauge("queued_requests", "Calls that wait for memory.", lambda: budget.waiting)
        try:
            log.info("metrics on %s:%d", host, metrics.serve(host, port))
        except OSError as error:
            raise CannotStart(f"cannot serve metrics on {address}: {error.strerror}") from None

    async def _open_store(self) -> None:
        settings = self._settings
        if not settings.key_prefix.isprintable() or {"{", "}"} & set(settings.key_prefix):
            raise CannotStart(
                "--key-prefix must be printable, with no braces: they choose the slot"
            )
        if not (url := settings.redis_url):
            if settings.wait_replicas:
                raise CannotStart("--wait-replicas needs --redis-url: the bundled Valkey has none")
            valkey = EmbeddedValkey(settings.data_dir)
            self._cleanup.callback(valkey.stop)
            await valkey.start()
            log.info("storing schedules in %s", settings.data_dir)
            self._keep(valkey.supervise())
            url = valkey.url
        link = Link(url, settings)
        self._cleanup.push_async_callback(link.close)
        checks = Checks(link, settings)
        store = Store(link, settings, checks.try_once)
        self._schedules = ScheduleService(
            store, self._solver, settings, self._metrics, self._intake.budget
        )
        register(self._server, _SCHEDULES, self._schedules, self._intake)
        register(self._server, _MOTION, MotionService(store, settings, self._metrics), self._intake)
        backlog = BacklogService(self._schedules.registry, self._metrics)
        register(self._server, _BACKLOG, backlog, self._intake)
        problem = await self._check_redis(checks, store)
        if isinstance(problem, Unfit):
            raise CannotStart(str(problem))
        if problem and isinstance(problem.__cause__, AuthenticationError):
            raise CannotStart("Redis refused the user name or password in --redis-url")
        self._keep(self._monitor(checks, store))
        self._keep(self._schedules.registry.watches.poll())
        if settings.metrics_listen:
            self._keep(self._schedules.registry.survey.keep_up())
            self._metrics.gauge(
                "store_up", "1 if Redis takes writes.", lambda: self._redis_problem is None
            )

    async def _check_redis(self, checks: Checks, store: Store) -> Exception | None:
        """Bring the health service up to date. Returns what is wrong, if anything."""
        problem = None
        try:
            await checks.probe()
        except REFUSALS as error:
            problem = error
        changed = type(problem) is not type(self._redis_problem)
        self._redis_problem = problem
        status = HealthCheckResponse.NOT_SERVING if problem else HealthCheckResponse.SERVING
        for service in ("", *_WITH_A_STORE):
            await self._health.set(service, status)
        if changed:
            log.warning("%s", problem or "Redis is back")
        if not problem and (changed or not self._redis_checked):
            with contextlib.suppress(*REFUSALS):  # The next listing does it otherwise.
                await store.index.empty_inboxes()
        if not problem and not self._redis_checked:
            self._redis_checked = True
            for risk in await checks.risky_settings():
                log.warning("%s", risk)
        return problem

    async def _monitor(self, checks: Checks, store: Store) -> None:
        while True:
            await asyncio.sleep(0.25)
            await self._check_redis(checks, store)

    async def stop(self) -> None:
        log.info("stopping: answering what is in hand")
        await self._health.stop()
        self._solver.hurry()
        if self._schedules:
            self._schedules.close()
        # A call that is cancelled still waits for its thread, so the wait has a limit of its own.
        stopping = asyncio.create_task(self._server.stop(_GRACE_SECONDS))
        await asyncio.wait([stopping], timeout=_GRACE_SECONDS + 0.5)


async def serve(
    settings: Settings, pool: Pool, worker: asyncio.Future[bool], stop: asyncio.Event
) -> None:
    """Serve until `stop` is set. `worker` says when the first worker is up."""
    # A thread that reads a huge request hands the interpreter back this often.
    sys.setswitchinterval(0.0005)
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(settings.max_solves + 32))
    async with contextlib.AsyncExitStack() as cleanup:
        app = App(settings, pool, cleanup)
        starting = asyncio.create_task(app.start(worker))
        stopping = asyncio.create_task(stop.wait())
        await asyncio.wait([starting, stopping], return_when=asyncio.FIRST_COMPLETED)
        if not starting.done():
            starting.cancel()
            return
        starting.result()
        await stopping
        await app.stop()
