"""What can be said of a model before it is solved or simulated."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from analytic.load.mean_rates import UNLIMITED
from analytic.load.stability import require_steady_state, station_loads
from analytic.load.verdict import Load
from analytic.load.work import Work
from analytic.solve import applicable, every_method
from scenarios.errors import UnstableError
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.model.visits import VisitKey
from scenarios.results.table import Metrics, Place, Result, rows_from


def check(model: Scenario) -> Result:
    notes = [f"Nothing uses the parameter {name}." for name in model.unused_parameters]
    problem = None
    try:
        loads = require_steady_state(model)
    except UnstableError as error:
        loads, problem = station_loads(model), str(error)

    closed = closed_stations(model)
    metrics: dict[Place, Metrics] = {load.station: _figures(load) for load in loads}
    if model.class_names:  # A closed class has no arrival rate until the model is solved.
        metrics |= {name: dict.fromkeys(metrics[name]) for name in closed if name in metrics}
    reached = [load.station for load in loads if _known(load.arrival_rate)]
    of_classes = dict(_class_loads(model, reached))
    metrics |= {key: _figures(load) for key, load in of_classes.items()}
    if closed or any(each.population for each in getattr(model, "classes", {}).values()):
        notes.append("The load of closed jobs is left out. `solve` gives each utilization.")
    notes += _caveats([load for load in loads if load.station not in closed], of_classes)
    if not problem:
        notes += dict.fromkeys(load.doubt for load in loads if load.doubt)
    stable = False if problem else all(load.stable for load in loads) or None
    run = {
        "stable": stable,
        "problem": problem,
        "stations": {load.station: _about(load) for load in loads},
        "applicable": [method.name for method in applicable(model)],
    }
    return Result(model, rows_from("check", metrics), tuple(notes), run, "check", "exact")


def _about(load: Load) -> dict[str, Any]:
    left_out = {"left_out": list(load.left_out)} if load.left_out else {}
    return {"stable": load.stable, "exact": load.exact, **left_out}


def _figures(load: Load) -> Metrics:
    return {
        "arrival_rate": _known(load.arrival_rate),
        "service_capacity": _known(load.service_capacity) or None,
        "load": _known_load(load),
    }


def _known_load(load: Load) -> float | None:
    return _known(load.load) if _known(load.service_capacity) else None


def _known(rate: float) -> float | None:
    return rate if rate < UNLIMITED**0.5 else None


def _class_loads(model: Scenario, stations: Sequence[str]) -> Iterator[tuple[VisitKey, Load]]:
    """All that each open class offers to a station that it shares, whether or not it is served."""
    if not (isinstance(model, Network) and model.classes and stations):
        return
    work = Work(model)
    for name in stations:
        visits = model.visits.at(name) if name in model.stations else []
        for visit in (each for each in visits if len(visits) > 1 and not each.closed):
            offered = work.flows.between(work.weights([visit], lambda *_: 1.0))
            rates = work.rates[visit.key]
            exact = math.isclose(*offered) and math.isclose(*rates)
            yield visit.key, Load(name, offered[1], rates[0], exact, False, False)


def _caveats(loads: Sequence[Load], of_classes: Mapping[VisitKey, Load]) -> Iterator[str]:
    for load in (load for load in loads if load.left_out):
        yield (
            f"The arrival rate and load at {load.station} leave out {', '.join(load.left_out)}: "
            "those jobs cannot overload it. Solve or simulate to get its utilization."
        )
    inexact = [load for load in loads if not (load.exact or load.overloaded)]
    bounds = [load.station for load in inexact if _known_load(load) is not None]
    bounds += [
        f"{key.station}.{key.job_class}"
        for key, load in of_classes.items()
        if not load.exact and key.station not in bounds and _known_load(load) is not None
    ]
    effects = (
        "losses, blocking, the distributions of failure and repair times, or other effects that "
        "only solving or simulating can tell"
    )
    if bounds:
        where = ", ".join(bounds)
        yield f"The load at {where} is an upper bound: the true one depends on {effects}."
    unknown = [load for load in inexact if load.station not in bounds]
    if names := [load.station for load in unknown if load.service_capacity < UNLIMITED**0.5]:
        cause = "such effects too" if bounds else effects
        yield f"No load is given for {', '.join(names)}, as it depends on {cause}."
    if names := [each.station for each in loads if each.stable and (_known_load(each) or 0) >= 1]:
        yield (
            f"A load of 1 or more does not overload {', '.join(names)}: jobs that cannot be served "
            "give up, are turned away or are held back."
        )


def why_not_each(model: Scenario) -> dict[str, str]:
    """The reason of each method that does not apply."""
    reasons = {name: method.why_not(model) for name, method in every_method().items()}
    return {name: reason for name, reason in reasons.items() if reason}


def closed_stations(model: Scenario) -> list[str]:
    """Those that only a fixed population of jobs visits."""
    if not isinstance(model, Network):
        return []
    if model.closed and not model.draining:
        return model.station_names
    at = model.visits.at
    return [name for name in model.stations if at(name) and all(v.closed for v in at(name))]
