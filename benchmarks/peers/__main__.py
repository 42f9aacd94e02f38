"""Answers one pickled question. OR-Tools and HiGHS cannot share a process."""

import importlib
import pickle
import sys
from pathlib import Path

if __name__ == "__main__":
    path, peer, *settings = sys.argv[1:]
    module = importlib.import_module(f"{__package__}.{peer}")
    answer = module.solve(pickle.loads(Path(path).read_bytes()), *settings)
    Path(path).write_bytes(pickle.dumps(answer))
