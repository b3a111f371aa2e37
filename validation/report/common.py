"""The sections and phrases that the reports share."""

import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from analytic.solve import every_method
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.results.formatting import number
from scenarios.results.layout import View, layout
from scenarios.results.table import Table
from sim.engines import python_samplers
from sim.simulate import SIMULATION
from validation.compare.result import PDF_DRIVEN
from validation.compare.saved_measures import JMT
from validation.compare.verdicts import ComparedRow
from validation.plots.captions import load_caveat, load_text, loads_of, servers_of
from validation.plots.network import can_be_drawn, network_figure
from validation.report.page import Code, Grid, Section, picture
from validation.report.text import listed

MAX_FAILURES = 5
MAX_LINES = 2000
MAX_UNFOLDED_LINES = 60


def conclusion(result: Table, metrics: Sequence[str]) -> str:
    """The words that the terminal opens with."""
    return str(next(iter(layout(result, View(metrics=metrics)))))


def worst_rows(
    rows: Iterable[ComparedRow], methods: Mapping[str, Mapping[str, Any]]
) -> list[ComparedRow]:
    """Each approximation's row with the largest error, the best approximation first."""
    worst: dict[str, ComparedRow] = {}
    for row in rows:
        if row.error is not None and methods[row.method]["kind"] == "approximate":
            worst[row.method] = max(worst.get(row.method, row), row, key=_size)
    return sorted(worst.values(), key=_size)


def long_grid(grid: Grid) -> list[str | Grid]:
    """A table truncated to a length that a browser shows at once."""
    if len(grid.lines) <= MAX_LINES:
        return [grid]
    note = f"These are the first {MAX_LINES:,} of {len(grid.lines):,} lines. --out saves them all."
    return [note, Grid(grid.headings, grid.lines[:MAX_LINES], grid.numeric)]


def model_section(model: Scenario, varied: Iterable[str] = ()) -> Section:
    blocks: list[Any] = []
    if fixed := [f"{k} = {number(v)}" for k, v in model.parameters.items() if k not in varied]:
        blocks.append(f"Parameters: {', '.join(fixed)}.")
    if varied:
        blocks.append(f"This is the scenario before {listed(list(varied))} took other values.")
    if isinstance(model, Network):
        if can_be_drawn(model):
            blocks.append(picture(network_figure(model), "The network, with routes and loads"))
        headings = ["station", "servers", "discipline", "capacity", "breakdowns", "load"]
        blocks.append(Grid(headings, list(_stations(model)), [1, 3, 5]))
        if model.classes:
            headings = ["class", "kind", "population", "priority"]
            blocks.append(Grid(headings, list(_classes(model)), [2, 3]))
    if python_samplers(model):
        blocks.append("The model holds Python objects, so it has no scenario file.")
    else:
        text = model.to_toml()
        folded = isinstance(model, Network) or text.count("\n") > MAX_UNFOLDED_LINES
        blocks.append(Section("The scenario file", [Code(text)], folded))
    return Section("The model", blocks)


def repeat_section(
    result: Table, command: Sequence[str] | None, rebuilt: Sequence[str], methods: Iterable[str]
) -> Section:
    """Without the `command` that was typed, one is `rebuilt` and given the run's options."""
    run, blocks = result.run, []
    if command is None:
        words = list(rebuilt)
        for name in methods:
            if name not in (SIMULATION, PDF_DRIVEN, JMT):
                words += ["--method", name if name in every_method() else f"FILE.py:{name}"]
        for name, value in run.get("options", {}).items():
            words += ["--option", f"{name}={str(value).lower()}"]
        fixed_length = "replications" if "horizon" in run else "completions"
        length = "precision" if run.get("precision") else fixed_length
        for name in ("engine", length, "confidence") if "seed" in run else ():
            words += [f"--{name}", str(run[name])]
        blocks.append("Save the scenario file above as model.toml, and run:")
    else:
        words = list(command)
    if "seed" in run and not any(word.partition("=")[0] == "--seed" for word in words):
        words += ["--seed", str(run["seed"])]
    closing = "The solvers use no random numbers."
    if "seed" in run:
        caveat = ", but a run that was cut short may stop elsewhere"
        closing = (
            f"The simulation took {run.get('events', 0):,} events on the {run['engine']} engine. "
            "The same seed gives the same numbers with any number of workers"
            f"{caveat if run.get('stopped_by') else ''}."
        )
    return Section("Repeat this run", [*blocks, Code(shlex.join(["spectraq", *words])), closing])


def _size(row: ComparedRow) -> float:
    return abs(row.error or 0.0)


def _stations(network: Network) -> Iterator[list[str]]:
    loads = loads_of(network)
    for name, station in network.stations.items():
        load = loads.get(name)
        yield [
            name if station.copy_count == 1 else f"{name} ({station.copy_count} copies)",
            servers_of(station),
            station.discipline,
            str(station.capacity or "unbounded"),
            "yes" if station.can_fail else "no",
            ", ".join(filter(None, [load_text(load), load_caveat(network, load)])) if load else "",
        ]


def _classes(network: Network) -> Iterator[list[str]]:
    closed = {key.job_class for key, visit in network.visits.items() if visit.closed}
    for name, job_class in network.classes.items():
        kind = "closed" if name in closed else "open"
        yield [name, kind, str(job_class.population or ""), str(job_class.priority)]
