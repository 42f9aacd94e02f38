"""A server of one's own, for as long as it is needed."""

import contextlib
import importlib.util
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from ._errors import Unavailable

# Room for compiling the kernels on a slow machine.
_PATIENCE = 600
_PROGRESS = re.compile(r"compiling the solver.* s$", re.MULTILINE)
HOW_TO_GET_ONE = (
    "Give --server HOST:PORT, or start one with trimtab-server, which `pip install .` at the top of"
    " Trimtab's source installs on Linux"
)


@contextlib.contextmanager
def private_server(*, schedules: bool = True) -> Iterator[str]:
    """Start a server on a private socket, and yield its address. What it stores ends with it.

    Without `schedules` it serves only the one-shot calls, and runs no Redis. While a first start
    compiles the solver, its progress goes to standard error.
    """
    with starting_server(schedules) as address_when_ready:
        yield address_when_ready()


def _address_when_ready(server: subprocess.Popen[bytes], path: Path, log: Path) -> str:
    deadline, reported = time.monotonic() + _PATIENCE, ""
    while "serving on" not in (said := log.read_text(errors="replace")):
        if server.poll() is not None or time.monotonic() > deadline:
            last = said.strip().rpartition("\n")[2]
            raise Unavailable(f"the private server did not start: {last}")
        if (reports := _PROGRESS.findall(said)) and reports[-1] != reported:
            print(reported := reports[-1], file=sys.stderr, flush=True)
        time.sleep(0.01)
    return f"unix:{path}"


@contextlib.contextmanager
def starting_server(schedules: bool) -> Iterator[Callable[[], str]]:
    """Yields at once, so that other work can be done while it starts."""
    if importlib.util.find_spec("trimtab_server") is None:
        raise Unavailable(
            f"only the client is installed, and this needs a server. {HOW_TO_GET_ONE}"
        )
    # A socket's path is limited to about 100 bytes.
    parent = None if len(tempfile.gettempdir()) < 60 else "/tmp"
    with tempfile.TemporaryDirectory(prefix="trimtab-", dir=parent) as folder:
        path, log = Path(folder, "server.sock"), Path(folder, "server.log")
        command = [sys.executable, "-P", "-m", "trimtab_server", "--listen", f"unix:{path}"]
        command += ["--exit-with-input", *(["--data-dir", folder] if schedules else ["--no-store"])]
        # Settings meant for a real server, such as its Redis, must not reach this one.
        limits = ("TRIMTAB_MAX_", "TRIMTAB_WORKER")
        env = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("TRIMTAB_") or name.startswith(limits)
        }
        with log.open("w") as output:
            server = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=env,
                start_new_session=True,
            )
        with server:
            try:
                yield partial(_address_when_ready, server, path, log)
            finally:
                server.terminate()
                try:
                    server.wait(3)
                except subprocess.TimeoutExpired:
                    server.kill()
