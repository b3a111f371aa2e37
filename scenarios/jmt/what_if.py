"""A file's what-if analysis, as a parameter of the model and the values to sweep it over."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from scenarios.jmt.distributions import NO_TIME, Table
from scenarios.jmt.document import Unsupported, number
from scenarios.jmt.graph import Graph
from scenarios.model.distribution import Distribution
from scenarios.model.visits import VisitKey


class WhatIf(NamedTuple):
    """With a class, the `values` are that class's own. Without one, they are factors on all."""

    subject: str
    job_class: str | None
    station: str | None
    values: Sequence[float]
    #: Whether `values` runs from the model's own value, which is left out of it, to its one entry.
    steps: int | None = None


def in_jsim(root: Element, graph: Graph) -> WhatIf | None:
    analysis = root.find(".//parametric[@enabled='true']")
    if analysis is None:
        return None
    fields = {each.get("name"): each.get("value") for each in analysis}
    subject = (fields.get("Type") or "").lower()
    single = subject == "population mix" or fields.get("Is single class") == "true"
    job_class, end = fields.get("Class") if single else None, number(fields.get("To"))
    steps = min(round(number(fields.get("Steps"))), 1000)
    if subject == "population mix":
        shares = np.linspace(number(fields.get("From")), end, steps).tolist()
        return WhatIf(subject, job_class, None, shares)
    if not single:  # A total of jobs, or a percentage.
        total = sum(each.get("population", 0) for each in graph.classes.values())
        end /= max(total, 1) if subject == "number of customers" else 100
    return WhatIf(subject, job_class, fields.get("Station"), [end], steps)


def in_jmva(root: Element, visits: Mapping[VisitKey, float]) -> WhatIf | None:
    analysis = root.find("whatIf")
    if analysis is None:
        return None
    job_class, station = analysis.get("className"), analysis.get("stationName")
    per_visit = visits.get(VisitKey(station or "", job_class), 1.0)
    values = [number(value) / per_visit for value in analysis.get("values", "").split(";")]
    return WhatIf(analysis.get("type", "").lower(), job_class, station, values)


def parametrise(graph: Graph, what_if: WhatIf) -> str:
    """Put a parameter in the graph for what is varied, and return the value of `--vary`."""
    subject, job_class, station, values, steps = what_if
    tables = [(n, keys) for n, keys in graph.classes.items() if "population" in keys]
    if subject == "population mix" and len(tables) == 2:
        total = sum(keys["population"] for _, keys in tables)
        (_, first), (_, other) = sorted(tables, key=lambda pair: pair[0] != job_class)
        graph.parameters["population"] = first["population"]
        first["population"], other["population"] = "population", f"{total} - population"
        return _vary("population", [round(share * total) for share in values])

    if subject == "number of customers":
        name, slots = "population", [_Slot(c, keys, "population") for c, keys in tables]
    elif subject == "arrival rates":
        sending = [pair for source in graph.sources for pair in graph.steps_at(source).items()]
        name, slots = "arrival_rate", [_rate(c, step.keys, "interarrival") for c, step in sending]
    elif subject in ("service times", "service demands"):
        served = [(c, s.keys.get("service", {})) for c, s in graph.steps_at(station or "").items()]
        rates = [_rate(c, keys, "time") for c, keys in served if keys != NO_TIME]
        name, slots = "service_time", [s._replace(inverse=not s.inverse) for s in rates]
    else:
        raise Unsupported(subject)
    slots = [slot for slot in slots if job_class in (None, slot.job_class)]
    if not slots or (job_class and len(slots) > 1):
        raise Unsupported(subject)

    own = [slot.table[slot.key] for slot in slots]
    start = (1 / own[0] if slots[0].inverse else own[0]) if job_class else 1
    values = np.linspace(start, values[0], steps).tolist() if steps else values
    if name == "population" and job_class:
        values = [round(value) for value in values]
    elif name == "population":
        values = [v for v in values if all(math.isclose(n * v, round(n * v)) for n in own)]
    name = name if job_class else "factor"
    graph.parameters[name] = start
    for slot, value in zip(slots, [1] if job_class else own, strict=True):
        scaled = f"{value!r} {'/' if slot.inverse else '*'} {name}"
        slot.table[slot.key] = scaled.removeprefix("1 * ")
    return _vary(name, values)


class _Slot(NamedTuple):
    """A number that grows in proportion to what is varied, or with `inverse` shrinks so."""

    job_class: str
    table: Table
    key: str
    inverse: bool = False


def _rate(job_class: str, keys: Table, time_key: str) -> _Slot:
    """A stream's rate; or the mean of its distribution, where that rescales it."""
    if "rate" in keys:
        return _Slot(job_class, keys, "rate")
    time = keys.get(time_key, {})
    if time.get("distribution", "uniform") in ("uniform", "normal"):
        raise Unsupported("a time that no one number rescales")
    time.setdefault("mean", Distribution(**time).expectation)
    return _Slot(job_class, time, "mean", inverse=True)


def _vary(name: str, values: Sequence[float]) -> str:
    values = list(dict.fromkeys(values))
    if len(values) > 3 and np.allclose(np.diff(values), values[1] - values[0], rtol=1e-9, atol=0):
        return f"{name}={values[0]:.12g}:{values[-1]:.12g}:{len(values)}"
    return f"{name}={','.join(f'{value:.12g}' for value in values)}"
