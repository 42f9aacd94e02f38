"""The `trimtab-server` program."""

import asyncio
import dataclasses
import gc
import logging
import os
import signal
import threading
import typing
from pathlib import Path
from typing import Any

import click
import uvloop

from . import _logs
from ._errors import CannotStart, log
from ._settings import Settings
from ._workers.pool import Pool


def _option(field: dataclasses.Field[Any]) -> click.Option:
    kind, least = (typing.get_args(field.type) or (field.type,))[0], field.metadata["least"]
    types = {
        int: click.IntRange(least),
        float: click.FloatRange(least),
        Path: click.Path(path_type=Path),
    }
    return click.Option(
        ["--" + field.name.replace("_", "-")],
        type=types.get(kind, kind),
        is_flag=kind is bool or None,
        default=field.default,
        envvar=f"TRIMTAB_{field.name.upper()}",
        help=field.metadata["help"],
        metavar=field.metadata["metavar"] or {int: "N", float: "S"}.get(kind),
        show_default=True,
        show_envvar=True,
    )


def _stop_when_input_ends() -> None:
    while os.read(0, 1024):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


async def _run(settings: Settings, compile_only: bool) -> None:
    stop, pool = asyncio.Event(), Pool(settings)
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    log.info("loading the solver kernels")
    try:
        # The first worker loads on one core while these imports take the other.
        worker = pool.start_one()
        from ._app import serve
        from ._requests.warm import report_progress, warm_up

        report_progress(worker.done)
        if compile_only:
            await asyncio.to_thread(warm_up)
            await worker
        else:
            await serve(settings, pool, worker, stop)
    finally:
        await pool.close()


@click.command(params=[_option(field) for field in dataclasses.fields(Settings)])
@click.option("--compile-only", is_flag=True, help="Fill the cache of compiled kernels, and exit.")
@click.option("--exit-with-input", is_flag=True, hidden=True)
@click.version_option(package_name="trimtab")
def main(compile_only: bool, exit_with_input: bool, **flags: Any) -> None:
    """Serve Trimtab's gRPC API."""
    settings = Settings(**flags)
    _logs.configure(settings.log_json)
    if exit_with_input:
        threading.Thread(target=_stop_when_input_ends, daemon=True).start()
    # No solve gains from threads in NumPy's BLAS, and they slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # Loading makes little garbage. The collector is turned on again before serving.
    gc.disable()
    status = 0
    try:
        uvloop.new_event_loop().run_until_complete(_run(settings, compile_only))
    except CannotStart as error:
        log.error("%s", error)
        status = 1
    # Redis and the workers are seen to by now. A plain exit would also wait for every thread, and
    # one that is compiling or solving cannot be interrupted.
    logging.shutdown()
    os._exit(status)
