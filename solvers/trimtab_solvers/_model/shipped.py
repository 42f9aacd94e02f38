"""The kernels that come compiled in a wheel.

Numba's own cache is tied to a source file's time of change, which installing does not keep. These
files are in its format, but need no such stamp: each name has a digest of the kernel's source and
of all that it imports, and the folder's name has the versions. Numba itself keys each entry on the
CPU and its features. So what does not fit is not found, and is compiled as usual.
"""

import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

_VERSIONS = (
    sys.implementation.cache_tag,
    f"numba-{numba.__version__}",
    f"llvmlite-{llvmlite.__version__}",
    f"numpy-{np.__version__}",
    *["checked"] * bool(numba.config.BOUNDSCHECK),
)
FOLDER = Path(__file__).with_name("compiled") / "_".join(_VERSIONS)


def _shipped_cache(function: Any) -> Any:
    """This reaches into Numba, which is safe because only the version that made them gets here.

    Numba's own locators take only a folder that can be written to.
    """
    from numba.core import caching

    class Locator(caching.InTreeCacheLocator):
        @classmethod
        def from_function(cls, function: Any, file: str) -> "Locator":
            return cls(function, file)

        def get_cache_path(self) -> str:
            return str(FOLDER)

        def get_source_stamp(self) -> int:
            return 0

    class Files(caching.CompileResultCacheImpl):
        _locator_classes = (Locator,)

    class Cache(caching.FunctionCache):
        _impl_class = Files

    return Cache(function)


def prefer_shipped(dispatcher: Any) -> None:
    """The dispatcher need have no cache of its own."""
    if not FOLDER.is_dir() or numba.config.CACHE_LOCATOR_CLASSES:  # Those would replace ours.
        return
    load_own = dispatcher._cache.load_overload

    def load(signature: Any, context: Any) -> Any:
        shipped = _shipped_cache(dispatcher.py_func).load_overload(signature, context)
        return load_own(signature, context) if shipped is None else shipped

    dispatcher._cache.load_overload = load


def ship(dispatcher: Any) -> None:
    """Copy what this process has used of a kernel out of Numba's cache."""
    cache = dispatcher._cache
    for signature in dispatcher.signatures:
        key = cache._index_key(signature, dispatcher.targetctx.codegen())
        if (data := cache._cache_file.load(key)) is not None:
            FOLDER.mkdir(parents=True, exist_ok=True)
            _shipped_cache(dispatcher.py_func)._cache_file.save(key, data)
