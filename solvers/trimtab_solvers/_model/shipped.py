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


def _files(cache: Any) -> Any:
    """This reaches into Numba, which is safe because only the version that made them gets here."""
    from numba.core.caching import IndexDataCacheFile

    return IndexDataCacheFile(str(FOLDER), cache._impl.filename_base, source_stamp=0)


def prefer_shipped(dispatcher: Any) -> None:
    if not FOLDER.is_dir():
        return
    cache = dispatcher._cache
    load_own = cache.load_overload

    def load(signature: Any, context: Any) -> Any:
        context.refresh()
        data = _files(cache).load(cache._index_key(signature, context.codegen()))
        return load_own(signature, context) if data is None else cache._impl.rebuild(context, data)

    cache.load_overload = load


def ship(dispatcher: Any) -> None:
    """Copy what this process has used of a kernel out of Numba's cache."""
    cache = dispatcher._cache
    for signature in dispatcher.signatures:
        key = cache._index_key(signature, dispatcher.targetctx.codegen())
        if (data := cache._cache_file.load(key)) is not None:
            FOLDER.mkdir(parents=True, exist_ok=True)
            _files(cache).save(key, data)
