"""How users name some of a result's rows: `[STATION.][CLASS.]METRIC`."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from scenarios.errors import UsageError, suggestion
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.names import find
from scenarios.results.table import METRICS, RowKey, percentile_of

EVERY_METRIC = "all"

#: The metric is the last word, with the decimals of a percentile. Names may hold dots too.
_FORM = re.compile(r"(?:(.+?)\.)??([^.]*_[pP]\d+\.\d+|[^.]*)", re.DOTALL)


class Selector(NamedTuple):
    """A metric, or "all". A station or a class that is None stands for any."""

    metric: str
    station: str | None = None
    job_class: str | None = None

    def matches(self, key: RowKey) -> bool:
        return (
            self.metric in (key.metric, EVERY_METRIC)
            and self.station in (None, key.station)
            and self.job_class in (None, key.job_class)
        )


def selector_of(text: str, model: Scenario) -> Selector:
    """Raises UsageError if the model has no such place, or there is no such metric."""
    place, metric = _split(text)
    if not (metric in (EVERY_METRIC, *METRICS) or percentile_of(metric)):
        hint = suggestion(metric, (EVERY_METRIC, *METRICS))
        if re.search(r"_p\d", metric):
            hint = "A percentile is of wait, response or jobs, and below 100, as in wait_p99.9."
        raise UsageError(f"There is no metric {metric}. {hint}")
    if place is None:
        return Selector(metric)
    if found := place_named(place, model):
        return Selector(metric, *found)
    stations, classes = [*model.row_names, SYSTEM], model.class_names
    known = [*stations, *classes, *(f"{name}.{each}" for name in stations for each in classes)]
    what = "station or class" if classes else "station"
    raise UsageError(f"There is no {what} {place}. {suggestion(place, known)}")


def require_one_metric(selector: Selector) -> None:
    if selector.metric == EVERY_METRIC:
        raise UsageError(f"{EVERY_METRIC} is not one metric. Name one, such as mean_response.")


def place_named(text: str, model: Scenario) -> tuple[str | None, str | None] | None:
    """The station and the class in STATION, CLASS or STATION.CLASS. A station is tried first."""
    stations, classes = [*model.row_names, SYSTEM], model.class_names
    if station := find(text, stations):
        return station, None
    if job_class := find(text, classes):
        return None, job_class
    for dot in re.finditer(r"\.", text):
        place = find(text[: dot.start()], stations), find(text[dot.end() :], classes)
        if all(place):
            return place
    return None


def percentiles_in(texts: Iterable[str]) -> list[str]:
    """The percentiles that are named, whatever their stations and classes are."""
    metrics = dict.fromkeys(_split(text)[1] for text in texts)
    return [metric for metric in metrics if percentile_of(metric)]


def is_time_percentile(metric: str) -> bool:
    """Whether it needs the distribution of a wait or a response time, which may be slow to find."""
    percentile = percentile_of(metric)
    return percentile is not None and percentile[0] != "jobs"


def is_only_of_stations(metric: str) -> bool:
    """Whether a network as a whole has no such metric."""
    of, _ = percentile_of(metric) or (None, None)
    shares = ("p_empty", "p_full", "p_wait", "utilization", "availability")
    return metric in shares or of in ("jobs", "wait")


def _split(text: str) -> tuple[str | None, str]:
    form = _FORM.fullmatch(text.strip())
    return (form[1], form[2].strip().lower()) if form else (None, text)
