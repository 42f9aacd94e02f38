"""A wheel that holds the compiled kernels."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PARTS = ("client", "server", "solvers")
NOT_PYTHON = (".html", ".css", ".js", ".sh")
ONE_KERNEL = """
import numpy as np
from trimtab_solvers._model.numerics import sum_by
assert sum_by(np.array([1, 1]), np.array([2.0, 3.0]), 2).tolist() == [0, 5]
print("loaded" if sum_by.stats.cache_hits else "compiled")
"""
# As root no folder refuses a file, so this stands for an install with nowhere to write.
NOWHERE_TO_WRITE = """
import tempfile
def refuse(*arguments, **keywords):
    raise PermissionError
tempfile.TemporaryFile = refuse
"""


def run(*arguments, cwd, **variables):
    env = os.environ | {name: str(value) for name, value in variables.items()}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=cwd, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_a_wheel_compiles_nothing_unless_its_kernels_do_not_fit(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in PARTS:
        shutil.copytree(ROOT / name, source / name)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    path = os.pathsep.join(str(source / name) for name in PARTS)
    run(ROOT / "tools/ship_kernels.py", cwd=source, PYTHONPATH=path)
    run("-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ".", cwd=source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)

    pages = [path for path in (ROOT / "client").rglob("*") if path.suffix in NOT_PYTHON]
    assert pages and all((site / path.relative_to(ROOT / "client")).is_file() for path in pages)

    installed = {"cwd": tmp_path, "PYTHONPATH": site, "NUMBA_CACHE_DIR": tmp_path / "cache"}
    assert "Certified" in run(
        "-m", "trimtab", "reoptimize", ROOT / "examples/jobs.csv", **installed
    )
    assert not list((tmp_path / "cache").rglob("*.nbc"))
    assert run("-c", ONE_KERNEL, **installed) == "loaded\n"
    uncached = "assert sum_by.stats.cache_path is None"
    assert run("-c", NOWHERE_TO_WRITE + ONE_KERNEL + uncached, **installed) == "loaded\n"
    assert run("-c", ONE_KERNEL, **installed, NUMBA_CPU_NAME="generic") == "compiled\n"
    with (site / "trimtab_solvers/_model/numerics.py").open("a") as edited:
        edited.write("# Other source.\n")
    assert run("-c", ONE_KERNEL, **installed) == "compiled\n"
