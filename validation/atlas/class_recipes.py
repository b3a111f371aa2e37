"""Random networks of several classes, each as the table of a scenario file."""

from collections.abc import Sequence

import numpy as np

from analytic.markov.dense import Array
from validation.atlas.recipes import Table, Values, short


def closed(disciplines: Sequence[str], values: Values, rng: np.random.Generator) -> Table:
    """Users think, and then visit each station in turn. Each class has its own think time.

    If nobody ever waited, the busiest station would have twice the `load`.
    """
    table, times, servers = _line(disciplines, values, rng)
    names = list(table["classes"])
    extra = max(int(values["population"]) - len(names), 0)
    jobs = 1 + rng.multinomial(extra, rng.dirichlet(np.full(len(names), 3.0)))
    think = rng.uniform(0.5, 2, len(names))
    think *= (times @ (jobs / think) / servers).max() / (2 * values["load"])
    for name, count in zip(names, jobs.tolist(), strict=True):
        table["classes"][name] |= {"population": count, "start": "users"}
    table["stations"][f"n{len(times)}"]["to"] = "users"
    users = {"servers": "infinite", "classes": _services(names, think), "to": "n1"}
    return table | {"stations": {"users": users, **table["stations"]}}


def open_(disciplines: Sequence[str], values: Values, rng: np.random.Generator) -> Table:
    """Poisson classes visit each station in turn. The busiest has `load`."""
    table, times, servers = _line(disciplines, values, rng)
    rates = rng.uniform(0.5, 2, len(table["classes"]))
    rates *= values["load"] / (times @ rates / servers).max()
    sources = {
        name: {"class": name, "rate": short(rate), "to": "n1"}
        for name, rate in zip(table["classes"], rates, strict=True)
    }
    return table | {"sources": sources}


def _line(
    disciplines: Sequence[str], values: Values, rng: np.random.Generator
) -> tuple[Table, Array, Array]:
    """The table, each class's mean service time at each station, and the numbers of servers."""
    size, count = int(values["stations"]), int(values["classes"])
    names = [f"c{i + 1}" for i in range(count)]
    servers = rng.integers(1, int(values["servers"]) + 1, size)
    times = values["spread"] ** rng.random((size, count))
    times *= (servers * rng.uniform(0.6, 1, size) / times.mean(axis=1))[:, None]
    stations = {
        f"n{i + 1}": {
            "servers": int(servers[i]),
            "discipline": str(rng.choice(disciplines)),
            "classes": _services(names, times[i]),
        }
        | ({"to": f"n{i + 2}"} if i + 1 < size else {})
        for i in range(size)
    }
    classes = {name: {"priority": i + 1} for i, name in enumerate(names)}
    return {"classes": classes, "stations": stations}, times, servers.astype(float)


def _services(names: Sequence[str], times: Array) -> Table:
    return {n: {"service": {"rate": short(1 / t)}} for n, t in zip(names, times, strict=True)}
