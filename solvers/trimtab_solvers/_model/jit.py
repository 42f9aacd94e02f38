"""How kernels are compiled, and where they are cached."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from .shipped import FOLDER, prefer_shipped, ship

F = TypeVar("F", bound=Callable[..., Any])
Array = NDArray[Any]

# A number as a 64-bit integer, where a kernel needs all the fields of a record to be of one type.
wide = cast(Callable[[Any], int], np.int64)

_KERNELS: list[Any] = []


@functools.cache
def _imports(path: Path) -> list[Path]:
    """The files of this package that one of them imports from."""
    found = re.findall(r"^from (\.+)([\w.]+) import", path.read_text("utf-8"), re.MULTILINE)
    files = (path.parents[len(dots) - 1] / f"{name.replace('.', '/')}.py" for dots, name in found)
    return [file for file in files if file.exists()]


@functools.cache
def _digest(path: Path) -> str:
    """Of a file, and of all that it imports."""
    imported = "".join(map(_digest, _imports(path)))
    return hashlib.blake2s(path.read_bytes() + imported.encode(), digest_size=6).hexdigest()


def _compile(function: F, **options: Any) -> F:
    # A cached kernel holds the code of its helpers too, and Numba looks only at the kernel's own
    # file for changes. It names the cache after the function, so the name carries a digest.
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename))}"
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No cache folder is writable, so what is not shipped is compiled anew.
        dispatcher = numba.njit(**options)(function)
    prefer_shipped(dispatcher)
    _KERNELS.append(dispatcher)
    return cast(F, _compiled_once(dispatcher))


def _plain_type(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    return numba.int64 if kind == numba.int32 else kind


def _compiled_once(dispatcher: Any) -> Any:
    """Numba would compile a helper anew for each constant, and each width of integer, passed."""
    find = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: find(tuple(map(_plain_type, kinds)), named)
    return dispatcher


def compiled_kernels() -> tuple[int, int]:
    """How many functions this process or another has compiled, and how many there are."""
    folders = {str(FOLDER), *(dispatcher.stats.cache_path for dispatcher in _KERNELS)}
    cached = {name for folder in folders if folder for name in _names_in(folder)}
    ready = [each for each in _KERNELS if each.signatures or each.py_func.__qualname__ in cached]
    return len(ready), len(_KERNELS)


def _names_in(folder: str) -> list[str]:
    """Numba calls an index `file.function-line.python.nbi`."""
    return [path.name.partition(".")[2].partition("-")[0] for path in Path(folder).glob("*.nbi")]


def ship_kernels() -> None:
    """Put those that this process has used where a wheel takes them from."""
    for dispatcher in _KERNELS:
        ship(dispatcher)


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    return _compile(function, no_cfunc_wrapper=True)


def helper(function: F) -> F:
    """Compile a function that only kernels call, and that allocates nothing.

    Without Numba's runtime it counts no references, which would cost more than its work.
    """
    return _compile(
        function, _nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
    )


def subroutine(function: F) -> F:
    """A helper that is too large to copy into each of its callers."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def shared(function: F) -> F:
    """Let kernels call a function of plain numbers, which Python goes on running as it is."""
    return cast(F, register_jitable(error_model="numpy")(function))
