"""Two ways to draw a random network, each as the table of a scenario file."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from analytic.load.traffic import total_rates
from analytic.markov.dense import Array

Table = dict[str, Any]
Values = Mapping[str, float]


def chakka(values: Values, rng: np.random.Generator) -> Table:
    return chakka_network(int(values["stations"]), rng, _random_routing, short)


def chakka_network(
    size: int,
    rng: np.random.Generator,
    draw_routing: Callable[[int, np.random.Generator], Array],
    rounded: Callable[[float], float],
) -> Table:
    """Experiment 1 of Chakka 1995, 8.4.1: unreliable single servers that all feed each other."""
    failures = rng.uniform(0.001, 0.01, size)
    repairs = failures * rng.uniform(1, 10, size)
    outside, routing = rng.uniform(0.1, 3, size), draw_routing(size, rng)
    speeds = total_rates(outside, routing) * (1 + failures / repairs) * rng.uniform(1.1, 3, size)
    stations = [
        {
            "service": {"rate": rounded(speed)},
            "breakdowns": {"failure_rate": rounded(failure), "repair_rate": rounded(repair)},
        }
        for speed, failure, repair in zip(speeds, failures, repairs, strict=True)
    ]
    return _joined([{"rate": rounded(rate)} for rate in outside], stations, routing)


def line(values: Values, rng: np.random.Generator) -> Table:
    """Stations in a line with short cuts. The last returns a share `feedback` to the first.

    One station, picked at random, has the `load`, and the others from 60% to all of it. The
    batches and the slowness of repairs are spread in the same way.
    """
    size = int(values["stations"])

    def spread(most: float, least: float = 0.0) -> Array:
        shares = rng.uniform(0.6, 1, size)
        shares[rng.integers(size)] = 1
        return least + (most - least) * shares

    routing = _short_cuts(size, values["feedback"], rng)
    outside = rng.uniform(0.1, 0.5, size) * (rng.random(size) < 0.3)
    outside[0] = 1
    capacities = total_rates(outside, routing) / spread(values["load"])
    batches, slowness = spread(values["batch"], 1), spread(values["slowness"])
    stations = [
        _station(values, *own, rng) for own in zip(capacities, batches, slowness, strict=True)
    ]
    sources = [_source(values, rate, rng) if rate else {} for rate in map(float, outside)]
    table = _joined(sources, stations, routing)
    if values["bursts"]:
        _add_bursts(table, short(1 / values["bursts"]))
    for name in table["stations"] if values["kills"] else ():
        rate = short(values["kills"] * rng.uniform(0.5, 1))
        table["sources"][f"kills_{name}"] = {"rate": rate, "kills": "tail", "to": name}
    return table


def _random_routing(size: int, rng: np.random.Generator) -> Array:
    routing = np.zeros((size, size))
    for i in range(size):
        others = np.arange(size) != i
        routing[i, others] = (1 - rng.uniform(0.1, 0.5)) * rng.dirichlet(np.ones(size - 1))
    return routing.round(4)


def _short_cuts(size: int, feedback: float, rng: np.random.Generator) -> Array:
    routing = np.eye(size, k=1)
    for i in range(size - 2):
        if rng.random() < 0.5:
            share = round(rng.uniform(0.1, 0.6), 2)
            routing[i, [i + 1, int(rng.integers(i + 2, size))]] = 1 - share, share
    routing[-1, 0] = feedback
    return routing.round(4)


def _station(
    values: Values, capacity: float, batch: float, slowness: float, rng: np.random.Generator
) -> Table:
    """One that can serve `capacity` jobs per unit time, once breakdowns are counted."""
    most = int(values["servers"])
    servers = most if values["stations"] == 1 else int(rng.integers(1, most + 1))
    availability = rng.uniform(0.7, 0.95) if slowness else 1.0
    speed = capacity / (servers * availability)
    station: Table = {"servers": servers, "service": _stream(speed, batch)}
    if values["scv"] != 1:
        scv = values["scv"] ** rng.uniform(0.6, 1)
        station["service"] = {"time": _time(1 / speed, scv, rng)}
    if slowness:
        repair = speed / slowness
        failure = repair * (1 / availability - 1)
        station["breakdowns"] = {"failure_rate": short(failure), "repair_rate": short(repair)}
    if values["buffer"]:
        station["capacity"] = servers + int(values["buffer"])
    return station


def _source(values: Values, rate: float, rng: np.random.Generator) -> Table:
    if values["scv"] != 1 and rng.random() < 0.5:
        return {"interarrival": _time(1 / rate, 2 ** rng.uniform(-2, 2), rng)}
    return _stream(rate, rng.uniform(1, values["batch"]))


def _stream(jobs: float, batch: float) -> Table:
    """So many jobs per unit time, in geometric batches of this mean size."""
    if batch == 1:
        return {"rate": short(jobs)}
    return {"rate": short(jobs / batch), "batch": {"geometric": short(1 - 1 / batch)}}


def _time(mean: float, scv: float, rng: np.random.Generator) -> Table:
    shape = ("gamma", "lognormal", "weibull")[rng.integers(3)]
    return {"distribution": shape, "mean": short(mean), "scv": short(scv)}


def _add_bursts(table: Table, switching: float) -> None:
    """The first source alternates between 1.8 and 0.2 times its rate."""
    table["environments"] = {"bursts": {"generator": [[0, switching], [switching, 0]]}}
    source = next(iter(table["sources"].values()))
    source |= {"environment": "bursts", "rate": [short(k * source["rate"]) for k in (1.8, 0.2)]}


def _joined(sources: Sequence[Table], stations: Sequence[Table], routing: Array) -> Table:
    """Each source feeds the station of the same index. An empty one is left out."""
    names = [f"n{i + 1}" for i in range(len(stations))]
    for station, shares in zip(stations, routing.tolist(), strict=True):
        if any(shares):
            station["to"] = {name: p for name, p in zip(names, shares, strict=True) if p}
    feeds = zip(names, sources, strict=True)
    return {
        "sources": {f"jobs_{name}": source | {"to": name} for name, source in feeds if source},
        "stations": dict(zip(names, stations, strict=True)),
    }


def short(value: float) -> float:
    """Few enough digits to read in a saved file."""
    return float(f"{value:.5g}")
