"""The sentences that several layouts share."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.notes import Detail, Gap
from scenarios.results.formatting import duration, level, with_interval
from scenarios.results.layout import Title
from scenarios.results.selection import EVERY_METRIC
from scenarios.results.table import Result, Row, Table
from validation.compare.gaps import missing_from
from validation.compare.headline import has_cycles, headline, repeats_its_station
from validation.derived import reference_station
from validation.report.text import listed

MAX_KEY_FIGURES = 2


def title(model: Scenario) -> list[Title]:
    return [Title(model.title)] if model.title else []


def answer_in_words(result: Result, metrics: Sequence[str] = ()) -> str | None:
    """Such as "At cpu, mean_jobs is 4.3 and mean_response is 1.8". It has no full stop."""
    if not (rows := key_figures(result, metrics)):
        return None
    key = rows[0].key
    where = "In the whole system" if key.station == SYSTEM else f"At {key.station}"
    if key.job_class:
        where += f", for {key.job_class}"
    if "horizon" in result.run:
        where += f", on average from time 0 to {result.run['horizon']:g}"
    return f"{where}, {listed([f'{row.metric} is {with_interval(row)}' for row in rows])}"


def gaps(result: Table, metrics: Sequence[str]) -> list[str]:
    """Why named metrics are not shown. One that is named only for a table has no note."""
    noted: list[str] = [note for note in result.notes if isinstance(note, Gap)]
    missing = [] if noted else missing_from(result, metrics)
    return [f"This result has no {listed(missing, 'or')}."] if missing else noted


def methods_lacking(result: Table, methods: Iterable[str], metrics: Sequence[str]) -> Iterator[str]:
    """A sentence for each named metric that only some of the methods give."""
    for text in (text for text in metrics if text != EVERY_METRIC):
        keys = set(headline(result.model, result.rows, [text]))
        giving = {row.method for row in result.rows if row.key in keys and row.value is not None}
        if giving and (lacking := [name for name in methods if name not in giving]):
            yield f"{listed(lacking)} {'give' if lacking[1:] else 'gives'} no {text}."


def simulation_summary(model: Scenario, run: Mapping[str, Any]) -> Iterator[str]:
    yield (
        f"± is a {level(run['confidence'])} interval. Simulated {run['events']:,} events in "
        f"{duration(run['seconds'])}, with seed {run['seed']}."
    )
    replications = f", in {run['replications']:,} replications" if "replications" in run else ""
    yield Detail(f"It ran on the {run['engine']} engine{replications}.")
    if model.station_names and run.get("jobs"):
        jobs = list(run["jobs"].values())[-1]
        arrived, *fates = (
            f"{n:,} {fate}"
            for fate, n in jobs.items()
            if n or fate in ("served", "lost", "present")
        )
        if "arrived" in arrived:
            yield Detail(f"Jobs: {arrived} = {' + '.join(fates)}.")


def rounds_summary(run: Mapping[str, Any]) -> str:
    return (
        f"The pdf-driven simulator took {len(run['rounds'])} rounds and {run['events']:,} events "
        f"in {duration(run['seconds'])} ({run['engine']} engine, seed {run['seed']})."
    )


def key_figures(result: Result, metrics: Sequence[str]) -> list[Row]:
    """One or two numbers about one place: those that were named, or else the usual ones."""
    model = result.model
    rows = {key: row for key, row in result.by_key.items() if row.value is not None}
    place = _main_place(model)
    if "horizon" in result.run:  # A cycle is worked out only for the steady state.
        place = reference_station(model) or place
    if metrics and EVERY_METRIC not in metrics:
        named = headline(model, rows.values(), metrics)
        first_named = [key.place for key in named if key.metric == named[0].metric]
        place = place if place in first_named or not named else first_named[0]
        return [rows[key] for key in named if key.place == place][:MAX_KEY_FIGURES]
    first = "throughput" if has_cycles(model) else "mean_jobs"
    wanted = (first, "mean_response", "unavailability")
    usual = [row for key, row in rows.items() if key.place == place and key.metric in wanted]
    return usual or [rows[key] for key in headline(model, rows.values())[:1]]


def _main_place(model: Scenario) -> Any:
    """The one queue, where the other stations only delay their jobs; or else the system."""
    if not isinstance(model, Network):
        return model.station_names[-1] if model.station_names else SYSTEM
    queues = [name for name, station in model.stations.items() if not station.infinite]
    if repeats_its_station(model):
        return model.station_names[0]
    return queues[0] if len(queues) == 1 and has_cycles(model) and not model.classes else SYSTEM
