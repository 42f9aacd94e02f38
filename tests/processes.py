"""Real servers and real Redis on loopback, for the tests and the benchmarks."""

import contextlib
import http.client
import io
import os
import re
import shutil
import socket
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import psutil
import redis

from trimtab_server._store.embedded import valkey_binary


def wait_until(condition: Callable[[], Any], seconds: float = 60) -> Any:
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{condition} stayed false for {seconds} s")
        time.sleep(0.01)
    return result


_handed_out: set[int] = set()


def free_port() -> int:
    """Below the range that the kernel gives to clients, so that it is still free at a restart."""
    lane = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 8
    # Two runs at once start from different places.
    for port in (20_000 + 1500 * lane + (97 * os.getpid() + k) % 1500 for k in range(1500)):
        with socket.socket() as probe, contextlib.suppress(OSError):
            if port not in _handed_out:
                probe.bind(("127.0.0.1", port))
                _handed_out.add(port)
                return port
    raise OSError("no port is free")


def is_listening(address: str) -> bool:
    host, _, port = address.rpartition(":")
    with socket.socket() as probe:
        return probe.connect_ex((host, int(port))) == 0


class Process:
    """A program that can be stopped, killed and started again, with its output in `log`."""

    def __init__(self, folder: Path, command: list[str], env: dict[str, str] | None = None) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.command, self.log = folder, command, folder / "log"
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("TRIMTAB_")}
        self._env = inherited | (env or {})

    def is_ready(self) -> bool:
        return "serving on" in self.log.read_text()

    def start(self) -> Self:
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                self.command, cwd=self.folder, stdout=log, stderr=log, env=self._env
            )
        wait_until(lambda: self.process.poll() is not None or self.is_ready(), 240)
        if self.process.poll() is not None:
            raise RuntimeError(self.log.read_text())
        return self

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def stop(self) -> int:
        self.process.terminate()
        try:
            return self.process.wait(30)
        finally:
            self.kill()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()


class Server(Process):
    """It has one worker unless told otherwise, since a spare takes time to start."""

    def __init__(
        self,
        folder: Path,
        *flags: object,
        env: dict[str, str] | None = None,
        program: tuple[str, ...] = ("-m", "trimtab_server"),
    ) -> None:
        self.address = f"127.0.0.1:{free_port()}"
        command = [sys.executable, *program, "--listen", self.address, *map(str, flags)]
        super().__init__(
            folder,
            command,
            {"TRIMTAB_WORKERS": "1", "PYTHONWARNINGS": "error:false bound"} | (env or {}),
        )

    def children(self, word: str = "") -> list[psutil.Process]:
        found = []
        for child in psutil.Process(self.process.pid).children():
            with contextlib.suppress(psutil.Error):
                if (line := " ".join(child.cmdline())) and word in line:
                    found.append(child)
        return found

    def workers(self) -> list[psutil.Process]:
        return self.children("trimtab_server._workers")

    def metric(self, series: str) -> float:
        """One sample from a server that was given --metrics-listen; 0 if it has none yet."""
        (port,) = re.findall(r"metrics on 127.0.0.1:(\d+)", self.log.read_text())
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", int(port))) as connection:
            connection.request("GET", "/metrics")
            lines = connection.getresponse().read().decode().splitlines()
        return next((float(line.split()[-1]) for line in lines if line.startswith(f"{series} ")), 0)

    def memory(self) -> int:
        return psutil.Process(self.process.pid).memory_info().rss


def released_code(commit: str = "a7945b8") -> dict[str, str]:
    """The environment in which a release runs. It is kept, with the kernels that it compiles."""
    root = Path(__file__).parents[1]
    if not (folder := root / "build" / commit).exists():
        found = subprocess.run(
            ["git", "archive", commit], cwd=root, capture_output=True, check=True
        )
        with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
            archive.extractall(folder, filter="data")
    return {"PYTHONPATH": os.pathsep.join(str(folder / p) for p in ("client", "server", "solvers"))}


def peak_memory(pid: int) -> int:
    """On Linux, the most bytes that a process has had resident."""
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) * 1024 if found else 0


def redis_binaries() -> dict[str, str]:
    found = {"valkey": valkey_binary(), "redis": shutil.which("redis-server")}
    return {name: path for name, path in found.items() if path}


class Redis(Process):
    """`settings` are lines of its configuration file."""

    def __init__(
        self, folder: Path, *settings: str, binary: str = "", sentinel: bool = False
    ) -> None:
        config, self.port = folder / "redis.conf", free_port()
        super().__init__(
            folder, [binary or valkey_binary(), str(config), *["--sentinel"] * sentinel]
        )
        durable = () if sentinel else ("appendonly yes", "appendfsync always", 'save ""')
        lines = ("bind 127.0.0.1", f"port {self.port}", *durable, *settings)
        config.write_text("\n".join(lines) + "\n")
        self.url = f"redis://127.0.0.1:{self.port}"
        self.client: Any = redis.Redis.from_url(self.url, socket_timeout=10, protocol=2)

    def is_ready(self) -> bool:
        return bool(re.search("Ready to accept|ready to accept|[+]monitor", self.log.read_text()))

    def stop(self) -> int:
        self.client.close()
        self.kill()
        return 0


def alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
