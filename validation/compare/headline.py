"""Which of a result's rows people are shown."""

from collections.abc import Iterable, Sequence

from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.results.selection import selector_of
from scenarios.results.table import Row, RowKey, percentile_of

LOSSES = ("loss_probability", "kill_probability", "abandon_probability")


def headline(model: Scenario, rows: Iterable[Row], metrics: Sequence[str] = ()) -> list[RowKey]:
    """The keys of the rows that people look at first; or those of the `metrics`, in their order."""
    present = list(dict.fromkeys(row.key for row in rows))
    places = list(dict.fromkeys((key.station, key.job_class) for key in present))
    fixed = {place: model.constants_from_start(*place) for place in places}
    repeats = _repeated_places(model, places)
    informative = [
        key
        for key in present
        if (key.station, key.job_class) not in repeats
        and _standard(key.metric) not in fixed[key.station, key.job_class]
    ]
    ranks = {} if metrics else {key: 0 for key in informative if _is_headline(model, key)}
    for rank, selector in enumerate(selector_of(text, model) for text in metrics):
        own = set(filter(selector.matches, informative))
        if selector.job_class:  # Where it is the only class, its rows are those that were meant.
            own |= {
                key
                for key in filter(selector.matches, present)
                if key.station != SYSTEM and key.metric not in fixed[key.station, key.job_class]
            }
        ranks = dict.fromkeys(own or filter(selector.matches, present), rank) | ranks
    order = {name: position for position, name in enumerate([*model.row_names, SYSTEM])}
    shown = (key for key in present if key in ranks)
    return sorted(shown, key=lambda key: (ranks[key], order.get(key.station, len(order))))


def is_fixed(model: Scenario, key: RowKey) -> bool:
    return _standard(key.metric) in model.constants_from_start(key.station, key.job_class)


def has_cycles(model: Scenario, job_class: str | None = None) -> bool:
    """Whether these jobs circulate for ever, so that their throughput is an answer and no input."""
    if not isinstance(model, Network):
        return False
    if job_class:
        return model.visits.chain_of(job_class).population is not None
    return model.closed and not model.draining


def repeats_its_station(model: Scenario) -> bool:
    """Whether the rows under `system` say nothing that the one station's do not."""
    if not isinstance(model, Network) or len(model.stations) != 1:
        return False
    comes_back = any(each.onward or each.when_full == "retry" for each in model.visits.values())
    return not (comes_back or model.forks or model.regions)


def _is_headline(model: Scenario, key: RowKey) -> bool:
    if key.station == SYSTEM:
        if key.metric == "throughput":
            return has_cycles(model, key.job_class)
        return key.metric in ("mean_response", "unavailability", *LOSSES)
    times = () if len(model.station_names) > 1 else ("mean_response", "response_p95", *LOSSES)
    return key.metric in ("mean_jobs", "mean_working", "mean_retrying", *times)


def _repeated_places(
    model: Scenario, places: Sequence[tuple[str, str | None]]
) -> set[tuple[str, str | None]]:
    """`system` for a lone station, and the rows of a class that has a station to itself."""
    repeats = {p for p in places if p[0] == SYSTEM} if repeats_its_station(model) else set()
    if isinstance(model, Network) and model.classes:
        classes: dict[str, list[str]] = {}
        for station, job_class in model.visits.rows:
            classes.setdefault(station, []).extend([job_class] if job_class else [])
        totals = {station for station, job_class in places if job_class is None}
        repeats |= {(s, own[0]) for s, own in classes.items() if len(own) == 1 and s in totals}
    return repeats


def _standard(metric: str) -> str:
    """Where nothing waits, every percentile of the wait is fixed, as the standard one is."""
    percentile = percentile_of(metric)
    return "wait_p95" if percentile and percentile[0] == "wait" else metric
