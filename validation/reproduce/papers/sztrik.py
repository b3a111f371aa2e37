"""Sztrik and Gál (1990): terminals and a CPU, all of which break down."""

from collections.abc import Mapping
from functools import partial

from scenarios.reader import load
from scenarios.results.table import Result
from validation.reproduce.entries import printed_table, to_the_digit
from validation.reproduce.items import Effort, Item, Outputs, item, solved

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
    for setting, *values in printed_table("sztrik", table):
        model = load("terminals", {**fixed, PATHS[varied]: float(setting)})
        result, whole_chain = solved(model, "recursive"), solved(model, "ctmc")
        for measure, printed in zip(MEASURES, values, strict=True):
            value = _read(result, measure)
            entry = to_the_digit(f"{varied} = {setting}: {measure}", printed, value)
            confirmed = abs(value / _read(whole_chain, measure) - 1) < 1e-9
            yield entry.misprint(UNBALANCED) if confirmed else entry


crews = Item(("table-1",), "the number of crews", partial(_table, "table-1", "r", {"n": 8}))
thinking = Item(("table-2",), "the think rate", partial(_table, "table-2", "λ", {"n": 10, "r": 3}))
service = Item(("table-3",), "the service rate", partial(_table, "table-3", "μ", {"n": 5, "r": 3}))
failure = Item(("table-4",), "the failure rate", partial(_table, "table-4", "γ", {"n": 5, "r": 3}))
