"""Lui (1991): bounds on availability, and on the response time under least-delay routing.

Our bounds are refined in other steps than his, so each of his intervals is tested for what it
claims: that it contains the true value.
"""

from decimal import Decimal
from functools import cache

from scenarios.model.scenario import SYSTEM
from scenarios.reader import load
from scenarios.results.table import Estimate
from validation.reproduce.entries import Entry, between, lines_of
from validation.reproduce.items import Effort, Outputs, Paper, figures, item, solved, tables

#: The step, or the failures generated, and the lower and upper bounds on availability.
#: The first upper bound is the lower one plus the printed spread.
TABLE_3_2 = """
    1  0.986456955373  0.999999999655
    2  0.990023127431  0.999999999029
    3  0.999995763421  0.999999987643
    4  0.999999246581  0.999999975211
    5  0.999999952345  0.999999952972
"""
TABLE_4_2 = """
    0  0.99767591  1.00000000
    1  0.99923523  1.00000000
    2  0.99994371  0.9999998
    3  0.99999211  0.99999932
    4  0.99999643  0.99999878
"""
#: The load, or the states generated, and the lower and upper bounds on the mean response.
TABLE_5_1 = """
    0.1  0.100074  0.100074
    0.2  0.201692  0.201692
    0.3  0.309557  0.309557
    0.4  0.431429  0.431429
    0.5  0.579068  0.579080
    0.6  0.772967  0.773178
    0.7  1.056777  1.061225
    0.8  1.554950  1.569928
    0.9  2.752649  2.867803
"""
TABLE_5_2 = """
    0.1  0.103301  0.103573
    0.2  0.107435  0.107718
    0.3  0.112859  0.113167
    0.4  0.120305  0.120737
    0.5  0.131086  0.131729
    0.6  0.147701  0.148537
    0.7  0.174620  0.176870
    0.8  0.225782  0.230285
    0.9  0.372385  0.391237
"""
TABLE_5_3 = """
    175  2.487368  3.157382
    245  2.624671  2.927385
    280  2.752649  2.867803
    518  2.760358  2.790852
"""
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
        for name, low, high in lines_of(table)
    ]


@item("a distributed database", "table-3.2")
def database(_: Effort) -> Outputs:
    yield f"{CONTAINS} It is shown as unavailability, which is 1 less the printed availability."
    for entry in _unavailability("database", TABLE_3_2, "step"):
        yield entry.misprint("The last interval misses the value of the model in the text.")


@item("processors that are replaced in pairs", "table-4.2")
def module_repair(_: Effort) -> Outputs:
    yield f"{CONTAINS} It is shown as unavailability."
    for entry in _unavailability("module-repair", TABLE_4_2, "failures up to"):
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
    for rho, low, high in lines_of(TABLE_5_1):
        yield _routing("shortest-queue", float(rho), f"load {rho}", low, high)


@item("the least delay at four unlike servers", "table-5.2")
def heterogeneous_servers(_: Effort) -> Outputs:
    yield (
        f"The mean response. {CONTAINS} Ties go to the fastest server, as the text says. If they "
        "went to the slowest, every printed interval but that for load 0.8 would hold."
    )
    for rho, low, high in lines_of(TABLE_5_2):
        yield _routing("least-delay", float(rho), f"load {rho}", low, high)


@item("the shortest of four queues, with more states", "table-5.3")
def more_states(_: Effort) -> Outputs:
    yield f"The mean response at load 0.9. {CONTAINS}"
    for states, low, high in lines_of(TABLE_5_3):
        yield _routing("shortest-queue", 0.9, f"{states} states", low, high)


PAPER = Paper(
    "lui",
    "Lui 1991",
    "Large Markov Models for Computer Performance and Reliability Analysis",
    [database, module_repair, equal_servers, heterogeneous_servers, more_states],
    {
        tables("3.1 4.1"): "These are inputs: see the examples database and module-repair.",
        tables("3.3 3.4 3.5"): (
            "These split up the gains of the author's own steps. Ours generate other states, and "
            "`spectraq solve database --method bounds` lists them."
        ),
        (
            *figures("2.1 2.2"),
            *(f"figure-3.{k}" for k in range(1, 17)),
            *figures("4.1 4.2 4.3 5.1 5.2 5.3 5.4 5.5 5.6 5.7 5.8"),
        ): "These are diagrams of systems and matrices.",
    },
)
