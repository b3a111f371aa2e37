"""The finished points of a sweep, on disk beside its result, so that it can be resumed.

The first line of JSON says which sweep this is, and each further line holds one point. A line
counts only once its newline is written, so a kill at any moment loses no finished point.
"""

import json
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from scenarios.errors import UsageError
from validation.compare.verdicts import ComparedRow
from validation.sweep.lock import try_lock
from validation.sweep.point import Gap, PointResult

SUFFIX = ".points.jsonl"
#: A row is kept as a list of these values. Only a row for one class has the last.
_ROW_KEYS = list(ComparedRow("", "", "", None, job_class="").to_dict())


class Journal:
    """Held, and locked, from opening until it is closed."""

    def __init__(self, out: Path) -> None:
        self._out, self._path = out, out.with_name(out.name + SUFFIX)
        try:
            self._file = self._path.open("a+b")
        except OSError as error:
            raise self._unwritable(error) from None
        if not try_lock(self._file):
            self._file.close()
            raise UsageError(f"Another sweep is writing {out}. Wait, or name another --out.")
        #: The result of each finished point, by its key.
        self.found: dict[str, PointResult] = {}

    def resume(
        self, identity: Mapping[str, Any], keys: Collection[str], seed: int | None, chosen: bool
    ) -> int | None:
        """Take up the points that belong to this sweep, and return the seed to go on with.

        `identity` holds all that the numbers depend on, each under a phrase that names it.
        Unless the `seed` was `chosen` by the user, the first run's replaces it.
        """
        heading = self._read()
        changes = [what for what in identity if heading.get(what) != identity[what]]
        if chosen and not changes and heading.get("seed") != seed:
            changes.append("the seed")
        if not self.found.keys() <= set(keys):
            changes.append("the list of points")
        if not changes:
            return heading["seed"]  # type: ignore[no-any-return]
        if self.found and self._out.exists():
            raise UsageError(
                f"{self._out} holds {len(self.found):,} points of an earlier sweep, and "
                f"{changes[0]} has changed since. Name another --out, or delete {self._out} to "
                "start afresh."
            )
        self.found.clear()
        self._file.truncate(0)
        self._append({**identity, "seed": seed})
        return seed

    def add(self, key: str, answer: PointResult) -> None:
        rows = [list(row.to_dict().values()) for row in answer.rows]
        self._append({"key": key, **vars(answer), "rows": rows})

    def sync(self) -> None:
        """Lines outlive our process as soon as they are added, and the machine's after this."""
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()

    def _read(self) -> dict[str, Any]:
        self._file.seek(0)
        heading: dict[str, Any] = {}
        whole = 0
        for line in self._file:
            if not line.endswith(b"\n"):
                break
            try:
                record = dict(json.loads(line))
                if not whole:
                    heading = record
                else:
                    self.found[record["key"]] = _point_result(record)
            except (ValueError, KeyError, TypeError):
                pass  # A damaged point is worked out again.
            whole += len(line)
        self._file.truncate(whole)
        return heading

    def _append(self, record: Mapping[str, Any]) -> None:
        try:
            self._file.write(json.dumps(record, separators=(",", ":")).encode() + b"\n")
            self._file.flush()
        except OSError as error:
            raise self._unwritable(error) from None

    def _unwritable(self, error: OSError) -> UsageError:
        return UsageError(f"Cannot write {self._path}: {error.strerror}. Choose another place.")


def _point_result(record: Mapping[str, Any]) -> PointResult:
    rows = tuple(
        ComparedRow.from_dict(dict(zip(_ROW_KEYS, row, strict=False))) for row in record["rows"]
    )
    gaps = tuple(Gap(*gap) for gap in record["gaps"])
    doubt = None if record["run"].get("converged", True) else record["doubt"]
    return PointResult(rows, gaps, record["methods"], record["run"], record["failures"], doubt)
