"""The disk cache of compiled code. Whatever goes wrong with it costs a compile, and no more.

numba's own cache watches only a function's file, and passes over a folder that it cannot write.
This one keeps a file for each function, signature and processor. The file begins with a digest of
its content and of the function's `fingerprint`, so code that is stale or damaged is never loaded.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.misc.appdirs import AppDirs

from skgarch._numeric.fingerprint import fingerprint
from skgarch._numeric.parallel import is_watched

_DIGEST_SIZE = hashlib.sha256().digest_size
# This object turns compiled code into plain data and back, which needs no initialized state.
_CODEC = object.__new__(caching.CompileResultCacheImpl)


class Cache(caching.NullCache):
    """The cache of one function, which is compiled with these options."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self.function, self.options = function, sorted(options.items())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        for path in self._paths(sig, target_context.codegen()):
            with contextlib.suppress(OSError):
                saved = path.read_bytes()
                digest, data = saved[:_DIGEST_SIZE], saved[_DIGEST_SIZE:]
                if digest == self._digest(sig, data):
                    return _CODEC.rebuild(target_context, pickle.loads(data))
        _announce()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        paths = self._paths(sig, cres.codegen)
        if not paths or cres.lifted or cres.library.has_dynamic_globals:
            return
        data = serialize.dumps(_CODEC.reduce(cres))
        draft = paths[-1].with_suffix(f".{uuid.uuid4().hex}")  # others may be reading the file
        with contextlib.suppress(OSError):  # a full disk, or no folder that can be written
            try:
                draft.write_bytes(self._digest(sig, data) + data)
                draft.replace(paths[-1])
            finally:
                draft.unlink(missing_ok=True)

    def _digest(self, sig: Any, data: bytes) -> bytes:
        return hashlib.sha256(fingerprint(self.function, self.options, sig) + data).digest()

    def _paths(self, sig: Any, codegen: Any) -> list[Path]:
        source = Path(self.function.__code__.co_filename)
        variant = _short_hash((sig, codegen.magic_tuple(), sys.implementation.cache_tag))
        name = f"{source.stem}.{self.function.__name__.strip('<>')}-{variant}.nbc"
        return [folder / name for folder in _folders(source.parent)] if source.is_file() else []


@functools.cache
def _folders(sources: Path) -> list[Path]:
    """List the cache folders of a source folder, up to the first that can be written."""
    own = f"{sources.name}_{_short_hash(os.path.abspath(sources))}"
    chosen, user = vars(numba.config)["CACHE_DIR"], AppDirs("numba", False).user_cache_dir
    folders = [Path(chosen, own)] * bool(chosen) + [sources / "__pycache__", Path(user, own)]
    for count, folder in enumerate(folders, 1):
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folders[:count]
    return folders


def _short_hash(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]


@functools.cache
def _announce() -> None:
    """Tell a user at a terminal or notebook, once, that code is being compiled."""
    if is_watched():
        print(
            "skgarch is compiling its models as they are first used, which takes some seconds. "
            "`python -m skgarch.compile` does them all ahead of time.",
            file=sys.stderr,
        )
