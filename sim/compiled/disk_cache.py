"""Numba's cache on disk, made safe: whatever goes wrong with it costs only a compilation."""

import logging
import pickle
import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

#: Why compiled code cannot be kept, for each function of which that is known.
problems: list[str] = []
_warned = False

_DIGEST_IN_NAME = re.compile(r"_([0-9a-f]{10})-\d+\.py.*\.nb[ic]")


def keep_on_disk(function: Any, digest: str) -> None:
    """Cache a compiled function, whose name ends in the `digest` of its sources."""
    try:
        function.enable_caching()
    except (RuntimeError, OSError):
        problems.append("no folder for it is writable")
        return
    try:
        function._cache = _ForgivingCache(function._cache, digest)
    except AttributeError:  # Numba has changed. Its own cache serves, without the guards.
        return


def warn_if_not_kept() -> None:
    """Once in a process, on standard error."""
    global _warned
    if problems and not _warned:
        _warned = True
        logging.getLogger(__name__).warning(
            "The compiled simulator cannot be cached (%s), so every run compiles it again. "
            "Set NUMBA_CACHE_DIR to a writable folder with free space.",
            problems[0],
        )


class _ForgivingCache:
    """Stands for a function's cache. An entry that cannot be read is a miss."""

    def __init__(self, cache: Any, digest: str) -> None:
        self._cache, self._digest = cache, digest
        cache._cache_file = _CheckedFiles(cache._cache_file)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:
            with suppress(OSError):
                self._cache.flush()  # A damaged index would also stop the next save.
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            self._remove_outdated()
            self._cache.save_overload(*arguments)
        except Exception as error:
            problems.append(getattr(error, "strerror", None) or repr(error))

    def _remove_outdated(self) -> None:
        for path in Path(self._cache.cache_path).glob("*.nb[ic]*"):
            if (found := _DIGEST_IN_NAME.search(path.name)) and found[1] != self._digest:
                with suppress(OSError):
                    path.unlink()


class _CheckedFiles:
    """Damaged or mistaken machine code would crash the process, or give wrong numbers.

    So an entry carries zlib's checksum. It also carries its key, as two processes that save at
    once can take the same file for different signatures.
    """

    def __init__(self, files: Any) -> None:
        self._files = files

    def __getattr__(self, name: str) -> Any:
        return getattr(self._files, name)

    def save(self, key: Any, code: Any) -> None:
        from numba.core.serialize import dumps

        self._files.save(key, zlib.compress(dumps((key, code)), 1))

    def load(self, key: Any) -> Any:
        if (entry := self._files.load(key)) is None:
            return None
        own_key, code = pickle.loads(zlib.decompress(entry))
        return code if own_key == key else None
