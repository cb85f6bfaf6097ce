"""The disk cache of compiled code. Whatever goes wrong with it costs a compile, and no more.

numba watches only a function's own file, but its code also holds constants and functions from
other files. So each cache file's name has a checksum of the whole package.
"""

from __future__ import annotations

import contextlib
import functools
import pickle
import re
import sys
import zlib
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

from skgarch._numeric.parallel import is_watched

_PACKAGE = Path(__file__).parents[1]
_CACHE_FILE = re.compile(r".+_(?P<checksum>[0-9a-f]{8})-\d+\.py\d+\w*(\.\d+)?\.nb[ic]")
_FOLDERS: set[str] = set()  # where the package's own kernels are cached


def open_cache(function: Any) -> Any:
    """The cache of one function, which it renames."""
    try:
        function.__qualname__ = f"{function.__name__}_{_checksum()}"
        cache = _Cache(function)
    except (RuntimeError, OSError):  # no source file, or no folder that can be written
        return _NoCache()
    if function.__module__.startswith("skgarch."):
        _FOLDERS.add(cache.cache_path)
    return cache


class _CheckedFiles(caching.CompileResultCacheImpl):
    """Damaged machine code would unpickle, and then crash or give wrong numbers."""

    def reduce(self, cres: Any) -> tuple[int, bytes]:
        data = serialize.dumps(super().reduce(cres))
        return zlib.crc32(data), data

    def rebuild(self, target_context: Any, payload: tuple[int, bytes]) -> Any:
        checksum, data = payload
        intact = checksum == zlib.crc32(data)
        return super().rebuild(target_context, pickle.loads(data)) if intact else None


class _Cache(caching.FunctionCache):
    _impl_class = _CheckedFiles

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            _announce()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        _drop_superseded()
        with contextlib.suppress(Exception):  # a full disk, or an index that could not be mended
            super().save_overload(sig, data)


class _NoCache(caching.NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce()


@functools.cache
def _checksum() -> str:
    paths, checksum = sorted(_PACKAGE.rglob("*.py")), 0
    if not paths:
        raise OSError("The package's sources cannot be read, as in a zip file.")
    for path in paths:
        checksum = zlib.crc32(path.read_bytes(), checksum)
    return f"{checksum:08x}"


@functools.cache
def _drop_superseded() -> None:
    for folder in list(_FOLDERS):
        with contextlib.suppress(OSError):
            for path in Path(folder).iterdir():
                name = _CACHE_FILE.fullmatch(path.name)
                if name and name["checksum"] != _checksum():
                    path.unlink(missing_ok=True)


@functools.cache
def _announce() -> None:
    if is_watched():
        print(
            "skgarch is compiling its models as they are first used, which takes some seconds. "
            "`python -m skgarch.compile` does them all ahead of time.",
            file=sys.stderr,
        )
