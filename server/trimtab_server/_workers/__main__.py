"""A worker. It ends as soon as its socket closes, so it never outlives the server."""

import gc
import os
import pickle
import queue
import socket
import sys
import threading
import time
import traceback
from typing import Any

from .frames import DONE, FAILED, FOUND, HEADER, READY, frame

_REPORT_SECONDS = 0.05


class Worker:
    def __init__(self, connection: socket.socket) -> None:
        self._connection, self._sending = connection, threading.Lock()
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._findings: dict[int, Any] = {}
        self._news = threading.Event()

    def _listen(self) -> None:
        """A message is a task and its deadline; an empty one calls the last task off."""
        clock = None
        try:
            with self._connection.makefile("rb") as stream:
                while header := stream.read(HEADER.size):
                    if message := pickle.loads(stream.read(HEADER.unpack(header)[0])):
                        clock = message[1]
                        self._inbox.put(message)
                    elif clock:
                        clock.ring()
        finally:
            os._exit(0)

    def _note(self, progress: Any) -> None:
        self._findings[id(progress)] = progress.copy()
        self._news.set()

    def _report(self) -> None:
        while self._news.wait():
            time.sleep(_REPORT_SECONDS)
            with self._sending:
                self._news.clear()
                while self._findings:
                    self._connection.sendall(frame((FOUND, self._findings.popitem()[1])))

    def _send(self, kind: str, content: Any) -> None:
        with self._sending:
            self._findings.clear()
            self._connection.sendall(frame((kind, content)))

    def serve(self) -> None:
        for duty in (self._listen, self._report):
            threading.Thread(target=duty, daemon=True).start()
        gc.disable()
        # Imported late, so that a server that dies meanwhile is noticed.
        from trimtab_solvers._host import warm_kernels

        warm_kernels(for_worker=True)
        gc.freeze()
        gc.enable()
        # Small deltas in the server come first.
        os.nice(5)
        self._send(READY, None)
        while True:
            task, clock = self._inbox.get()
            try:
                self._send(DONE, task.finish(clock, self._note))
            except Exception:
                self._send(FAILED, traceback.format_exc())
            del task


if __name__ == "__main__":
    Worker(socket.socket(fileno=int(sys.argv[1]))).serve()
