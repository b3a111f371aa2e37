"""What can be said of a model before it is solved or simulated."""

from analytic.load.mean_rates import UNLIMITED
from analytic.load.stability import require_steady_state, station_loads
from analytic.solve import applicable, every_method
from scenarios.errors import UnstableError
from scenarios.model.network import Network
from scenarios.model.scenario import Scenario
from scenarios.results.table import Result, rows_from


def check(model: Scenario) -> Result:
    notes = [f"Nothing uses the parameter {name}." for name in model.unused_parameters]
    problem = None
    try:
        loads = require_steady_state(model)
    except UnstableError as error:
        loads, problem = station_loads(model), str(error)

    def known(rate: float) -> float | None:
        return rate if rate < UNLIMITED**0.5 else None

    closed = closed_stations(model)
    metrics = {
        load.station: {
            "arrival_rate": known(load.arrival_rate),
            "service_capacity": known(load.service_capacity) or None,
            "load": known(load.load) if known(load.service_capacity) else None,
        }
        for load in loads
    }
    if model.class_names:  # A closed class has no arrival rate until the model is solved.
        metrics |= {name: dict.fromkeys(metrics[name]) for name in closed if name in metrics}
    if closed or any(each.population for each in getattr(model, "classes", {}).values()):
        notes.append("The load of closed jobs is left out. `solve` gives each utilization.")
    notes += (
        f"The arrival rate and load at {load.station} leave out {', '.join(load.left_out)}: those "
        "jobs cannot overload it. Solve or simulate to get its utilization."
        for load in loads
        if load.left_out
    )
    open_loads = (load for load in loads if load.station not in closed)
    if bounds := [load.station for load in open_loads if not (load.exact or load.overloaded)]:
        notes.append(
            f"The load at {', '.join(bounds)} is an upper bound: the true one depends on losses, "
            "blocking, the distributions of failure and repair times, or other effects that only "
            "solving or simulating can tell."
        )
    if not problem:
        notes += dict.fromkeys(load.doubt for load in loads if load.doubt)
    stable = False if problem else all(load.stable for load in loads) or None
    run = {
        "stable": stable,
        "problem": problem,
        "stations": {load.station: {"stable": load.stable, "exact": load.exact} for load in loads},
        "applicable": [method.name for method in applicable(model)],
    }
    return Result(model, rows_from("check", metrics), tuple(notes), run, "check", "exact")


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
