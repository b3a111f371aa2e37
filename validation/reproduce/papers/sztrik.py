"""Sztrik and Gál (1990): terminals and a CPU, all of which break down."""

from collections.abc import Mapping
from functools import partial

from scenarios.reader import load
from scenarios.results.table import Result
from validation.reproduce.entries import lines_of, to_the_digit
from validation.reproduce.items import Effort, Item, Outputs, Paper, item, solved

MEASURES = {
    "working terminals": ("terminals", "mean_working"),
    "jobs at the CPU": ("cpu", "mean_jobs"),
    "response time": ("cpu", "mean_response"),
    "CPU utilization": ("cpu", "utilization"),
    "terminal utilization": ("terminals", "utilization"),
}
PATHS = {
    "r": "r",
    "λ": "terminals.think_rate",
    "μ": "cpu.service_rate",
    "γ": "terminals.failure_rate",
}
UNBALANCED = (
    "Tables 1 to 4 do not satisfy the paper's own equations. With 8 crews in table 1, terminals "
    "are repaired at the rate 8 − 5.3559 = 2.64 but fail at 0.5 × 8 × 0.58 = 2.32."
)

#: The varied parameter, and then the MEASURES.
TABLE_1 = """
    2    3.8895  0.4901  0.0291  0.34  0.42
    3    4.8936  0.6577  0.0313  0.42  0.53
    4    5.2466  0.7178  0.0320  0.45  0.56
    5    5.3371  0.7326  0.0321  0.46  0.57
    6    5.3539  0.7352  0.0321  0.46  0.57
    7    5.3558  0.7355  0.0321  0.46  0.57
    8    5.3559  0.7355  0.0321  0.46  0.58
"""
TABLE_2 = """
    6    5.5807  1.0393  0.0385  0.54  0.45
    7    5.6099  1.2720  0.0422  0.60  0.43
    7.5  5.6280  1.3912  0.0422  0.63  0.42
    8    5.6486  1.5117  0.0461  0.65  0.41
"""
TABLE_3 = """
    50   3.3144  0.3761  0.0258  0.29  0.58
    51   3.3135  0.3680  0.0252  0.29  0.58
    52   3.3136  0.3602  0.0246  0.28  0.59
    53   3.3118  0.3528  0.0240  0.28  0.59
    54   3.3110  0.3456  0.0235  0.27  0.59
    55   3.3103  0.3387  0.0230  0.27  0.59
"""
TABLE_4 = """
    0.5  3.3144  0.3761  0.0258  0.29  0.58
    0.6  3.0930  0.3457  0.0254  0.27  0.54
    0.7  2.8954  0.3193  0.0250  0.25  0.51
    0.8  2.7183  0.2961  0.0247  0.24  0.48
    0.9  2.5591  0.2758  0.0244  0.23  0.45
    1.0  2.4156  0.2578  0.0241  0.21  0.43
"""


def _read(result: Result, measure: str) -> float:
    station, metric = MEASURES[measure]
    return float(getattr(result[station], metric))


@item("the check without failures", "section-3")
def no_failures(_: Effort) -> Outputs:
    yield "Six terminals. The paper prints what its algorithm gives, and a textbook's response."
    terminals = {"count": 6, "think_rate": 0.025}
    model = load({"kind": "terminals", "terminals": terminals, "cpu": {"service_rate": 0.25}})
    result = solved(model, "recursive")
    for measure, printed in zip(list(MEASURES)[1:], ("0.84", "6.55", "0.52", "0.86"), strict=True):
        yield to_the_digit(measure, printed, _read(result, measure))
    textbook = to_the_digit("response time, by formula", "6.51", _read(result, "response time"))
    yield textbook.explained("The paper's algorithm gives 6.55 for the same quantity, as we do.")


def _table(table: str, varied: str, fixed: Mapping[str, int], _: Effort) -> Outputs:
    for setting, *values in lines_of(table):
        model = load("terminals", {**fixed, PATHS[varied]: float(setting)})
        result, whole_chain = solved(model, "recursive"), solved(model, "ctmc")
        for measure, printed in zip(MEASURES, values, strict=True):
            value = _read(result, measure)
            entry = to_the_digit(f"{varied} = {setting}: {measure}", printed, value)
            confirmed = abs(value / _read(whole_chain, measure) - 1) < 1e-9
            yield entry.misprint(UNBALANCED) if confirmed else entry


PAPER = Paper(
    "sztrik",
    "Sztrik and Gál 1990",
    "A Recursive Solution of a Queueing Model for a Multi-terminal System Subject to Breakdowns",
    [
        no_failures,
        Item(("table-1",), "the number of crews", partial(_table, TABLE_1, "r", {"n": 8})),
        Item(("table-2",), "the think rate", partial(_table, TABLE_2, "λ", {"n": 10, "r": 3})),
        Item(("table-3",), "the service rate", partial(_table, TABLE_3, "μ", {"n": 5, "r": 3})),
        Item(("table-4",), "the failure rate", partial(_table, TABLE_4, "γ", {"n": 5, "r": 3})),
    ],
)
