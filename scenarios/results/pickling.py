"""Pickles of a result's details, whose distributions hold closures and caches of their solver."""

import io
from functools import cache, lru_cache
from types import FunctionType
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

_CACHE = type(cache(len))


def pickled(details: Any) -> bytes:
    _Pickler(file := io.BytesIO()).dump(details)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, part: Any) -> Any:
        """An object's own cache has no name to be imported by. It is made afresh, and empty."""
        if isinstance(part, _CACHE) and not _is_top_level(part.__wrapped__):
            return _cached, (part.__wrapped__, part.cache_info().maxsize)
        return super().reducer_override(part)


def _is_top_level(function: Any) -> bool:
    return isinstance(function, FunctionType) and "<" not in function.__qualname__


def _cached(function: Any, size: int | None) -> Any:
    return lru_cache(size)(function)
