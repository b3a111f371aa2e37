"""A kernel's tables while they are being filled."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any

import numpy as np

from sim.compiled.records import table


class Tables:
    """Each way of adding something returns where it has been put."""

    def __init__(self) -> None:
        self.records: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._numbers: list[float] = []
        self._links: list[int] = []

    def add(self, name: str, /, **record: Any) -> int:
        self.records[name].append(record)
        return len(self.records[name]) - 1

    def store(self, values: Any) -> int:
        at = len(self._numbers)
        self._numbers.extend(np.ravel(values).tolist())
        return at

    def link(self, indices: Iterable[int]) -> int:
        at = len(self._links)
        self._links.extend(indices)
        return at

    def finish(self, types: Mapping[str, np.dtype[np.void]]) -> dict[str, Any]:
        """Hand everything over as arrays: the tables of these types, `numbers` and `links`."""
        arrays = {name: table(self.records.pop(name, []), types[name]) for name in types}
        arrays["numbers"], self._numbers = np.array(self._numbers, float), []
        arrays["links"], self._links = np.array(self._links, np.int64), []
        return arrays


def member(options: type[IntEnum], word: str) -> IntEnum:
    return options[word.upper().replace("-", "_")]
