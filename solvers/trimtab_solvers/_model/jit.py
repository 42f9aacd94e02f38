"""How kernels are compiled, and where they are cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])
Array = NDArray[Any]

# An index as a 64-bit integer. Numba would compile a helper anew for each width and each literal.
wide = cast(Callable[[Any], int], np.int64)


def _package_digest() -> str:
    digest = hashlib.blake2s(digest_size=6)
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


_DIGEST = _package_digest()


def _compile(function: F, **options: Any) -> F:
    # A cached kernel holds the code of its helpers too, and Numba looks only at the kernel's own
    # file for changes. It names the cache after the function, so the name carries all the source.
    function.__qualname__ += f"_{_DIGEST}"
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No cache folder is writable, so compile at every start.
        return cast(F, numba.njit(**options)(function))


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
