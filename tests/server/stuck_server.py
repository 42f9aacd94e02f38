"""A server whose solves never return from their thread."""

import threading

from trimtab_server._main import main
from trimtab_server._requests.solver_service import SolverService


def _load_for_ever(*_):
    print("stuck", flush=True)
    threading.Event().wait()


SolverService._load = _load_for_ever
main()
