"""Lui (1991): bounds on availability, and on the response time under least-delay routing.

Our bounds are refined in other steps than his, so each of his intervals is tested for what it
claims: that it contains the true value.
"""

from decimal import Decimal
from functools import cache

from scenarios.model.scenario import SYSTEM
from scenarios.reader import load
from scenarios.results.table import Estimate
from validation.reproduce.entries import Entry, between, printed_table
from validation.reproduce.items import Effort, Outputs, item, solved

#: Our bounds are tightened through these only until a printed interval is decided.
TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
TOO_LOW = "The printed upper bound is below our guaranteed lower bound."
CONTAINS = "Each printed interval is tested against our own guaranteed bounds."


def _complement(availability: str) -> str:
    rest = 1 - Decimal(availability)
    return f"{rest:e}" if rest else f"{rest:f}"


def _unavailability(scenario: str, table: str, step: str) -> list[Entry]:
    bounds = solved(load(scenario), "bounds", tolerance=1e-4)[SYSTEM].unavailability
    return [
        between(f"{step} {name}", _complement(high), _complement(low), bounds)
        for name, low, high in printed_table("lui", table)
    ]


@item("a distributed database", "table-3.2")
def database(_: Effort) -> Outputs:
    yield f"{CONTAINS} It is shown as unavailability, which is 1 less the printed availability."
    for entry in _unavailability("database", "table-3.2", "step"):
        yield entry.misprint("The last interval misses the value of the model in the text.")


@item("processors that are replaced in pairs", "table-4.2")
def module_repair(_: Effort) -> Outputs:
    yield f"{CONTAINS} It is shown as unavailability."
    for entry in _unavailability("module-repair", "table-4.2", "failures up to"):
        yield entry.explained(
            "The cause is not known. Our model is read from the text alone, and the thesis's "
            "figure 4.3 may hold something that the text leaves out."
        )


@cache
def _response(scenario: str, rho: float, tolerance: float) -> Estimate:
    result = solved(load(scenario, rho=rho), "bounds", tolerance=tolerance)
    bounds: Estimate = result[SYSTEM].mean_response
    return bounds


def _routing(scenario: str, rho: float, quantity: str, low: str, high: str) -> Entry:
    is_cheap = scenario == "shortest-queue" or rho < 0.65
    for tolerance in TOLERANCES[3 if is_cheap else 0 :]:
        bounds = _response(scenario, rho, tolerance)
        entry = between(quantity, low, high, bounds)
        if entry.verdict != "undecided":
            break
    return entry.misprint(TOO_LOW) if bounds > float(high) else entry


@item("the shortest of four queues", "table-5.1")
def equal_servers(_: Effort) -> Outputs:
    yield f"The mean response. {CONTAINS}"
    for rho, low, high in printed_table("lui", "table-5.1"):
        yield _routing("shortest-queue", float(rho), f"load {rho}", low, high)


@item("the least delay at four unlike servers", "table-5.2")
def heterogeneous_servers(_: Effort) -> Outputs:
    yield (
        f"The mean response. {CONTAINS} Ties go to the fastest server, as the text says. If they "
        "went to the slowest, every printed interval but that for load 0.8 would hold."
    )
    for rho, low, high in printed_table("lui", "table-5.2"):
        yield _routing("least-delay", float(rho), f"load {rho}", low, high)


@item("the shortest of four queues, with more states", "table-5.3")
def more_states(_: Effort) -> Outputs:
    yield f"The mean response at load 0.9. {CONTAINS}"
    for states, low, high in printed_table("lui", "table-5.3"):
        yield _routing("shortest-queue", 0.9, f"{states} states", low, high)
