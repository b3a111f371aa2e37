"""Streams what happens to each job to a CSV file."""

import io
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, Self

from numpy.typing import NDArray

from scenarios.errors import NotApplicableError, UsageError
from scenarios.files import require_writable
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.visits import VisitRoute
from scenarios.results.records import csv_text
from sim.replication import EventKind, Listener

COLUMNS = "replication,time,job,{place},event,batch,present,age,stay,to,signal"


class EventLog:
    """One line for each job that something happens to. It serves one thread at a time."""

    def __init__(self, path: Path, model: Scenario) -> None:
        if not isinstance(model, Network):
            raise NotApplicableError("Only a network has jobs to log. Leave out --event-log.")
        require_writable(path)
        self._path = path
        self._file: io.TextIOWrapper | None = None
        self._events = [kind.name.lower() for kind in EventKind]
        self._has_copies = any(station.copies for station in model.stations.values())
        named = {"station": True, "class": model.classes, "copy": self._has_copies}
        self._heading = COLUMNS.format(place=",".join(name for name in named if named[name]))
        #: By the numbers of a station and a class: their cells, and the cells of each route.
        self._places: dict[tuple[int, int], tuple[str, list[str]]] = {}
        stations, classes = _numbered(model.stations), _numbered(model.classes)
        for (station, job_class), visit in model.visits.items():
            cells = ",".join(_cell(name) for name in (station, job_class) if name)
            # A record without a route has -1, which picks the last of these.
            routes = [*map(_route_cells, visit.routes), ","]
            self._places[stations[station], classes.get(job_class, 0)] = cells, routes

    def listener(self, replication: int) -> Listener:
        return partial(self._write, replication)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if not failure:
            self._append("")
        if self._file:
            self._file.close()

    def _write(self, replication: int, records: NDArray[Any]) -> None:
        lines = []
        for record in records.tolist():
            time, job, at, what, batch, _, present, age, stay, route, job_class, copy = record
            place, routes = self._places[at, job_class]
            if self._has_copies:
                place += f",{copy + 1}"
            lost = what == EventKind.LOSS  # One record stands for all the jobs turned away.
            lines.append(
                f"{replication},{time!r},{'' if lost else job},{place},"
                f"{self._events[what]},{batch},{present},{',' if lost else f'{age!r},{stay!r}'},"
                f"{routes[route]}\n"
            )
        self._append("".join(lines))

    def _append(self, text: str) -> None:
        """The file is opened only now, so that a run that is refused leaves an old log alone."""
        try:
            if self._file is None:
                self._file = self._path.open("w", encoding="utf-8", newline="")
                self._file.write(f"{self._heading}\n")
            self._file.write(text)
            self._file.flush()
        except OSError as error:
            self._file = None
            problem = f"Cannot write {self._path}: {error.strerror}. Choose another place."
            raise UsageError(problem) from None


def _numbered(names: Iterable[str]) -> dict[str | None, int]:
    return {name: number for number, name in enumerate(names)}


def _cell(name: str) -> str:
    """A name as it is written in any of our CSV files: quoted if need be, and never a formula."""
    return csv_text([name], []).removesuffix("\n")


def _route_cells(route: VisitRoute) -> str:
    return f"{_cell(route.target.station) if route.target else ''},{route.kills or ''}"
