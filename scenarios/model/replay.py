"""Keeps each arrival of a replayed log with the other times of its row."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from scenarios.errors import Fault
from scenarios.model.distribution import Distribution
from scenarios.model.part import Unresolved
from scenarios.traces.reading import TraceError

if TYPE_CHECKING:
    from scenarios.model.network import Network
    from scenarios.traces.trace import Trace


class _Replay(NamedTuple):
    time: Distribution
    path: Path
    trace: "Trace"


def pair_rows(network: "Network") -> None:
    """Give one `log` to a source's replayed file and to the service and patience that go with it.

    They go with it if they are in the same file, or else in one that has just as many rows.
    """
    try:
        stations = [each for station in network.stations.values() for each in station.variants]
        sources = _replays(source.interarrival for source in network.sources.values())
        others = _replays(time for each in stations for time in (each.service_time, each.patience))
    except (TypeError, AttributeError):  # A part is faulty, and reports that itself.
        return
    logs: dict[int, list[_Replay]] = {}
    for other in others:
        same_file = [i for i, source in enumerate(sources) if source.path.samefile(other.path)]
        as_long = [i for i, s in enumerate(sources) if s.trace.row_count == other.trace.row_count]
        if not other.trace.from_timestamps and (same_file or len(as_long) == 1):
            logs.setdefault((same_file or as_long)[0], []).append(other)
    for index, members in logs.items():
        _align(f"log {index + 1}", sources[index], members)


def _replays(times: Iterable[Distribution | None]) -> list[_Replay]:
    """Those that come from files. Each is taken only once, so a derived model changes none."""
    found = []
    for time in times:
        if time and time._replayed_file:
            found.append(_Replay(time, *time._replayed_file))
            time._replayed_file = None
    return found


def _align(log: str, source: _Replay, members: list[_Replay]) -> None:
    from scenarios.traces.replay import aligned

    try:
        columns = aligned(source.path, source.trace, *(member.trace for member in members))
    except TraceError as error:
        name = source.path.name
        source.time._settle(values=None, file=Unresolved(name, Fault(str(error), (), name)))
        return
    for member, values in zip([source, *members], columns, strict=True):
        member.time._settle(values=values, log=log)
    if source.trace.from_timestamps:
        source.time._settle(first_at_zero=True)
