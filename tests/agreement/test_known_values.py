"""The solvers and both engines against values from the papers and from independent solutions."""

import tomllib
from pathlib import Path

import pytest

import spectraq as sq
from tests.helpers.support import ENGINES, assert_covers, simulate, values

KNOWN = tomllib.loads((Path(__file__).parent / "known_values.toml").read_text())["known"]
#: These mix so slowly that CI takes them at a coarser precision.
SLOW = {"multiprocessor", "reboot", "bursty"}
LONG_IN_SIMPY = {
    *("blocking-tandem", "gamma-service", "g-queue-two-streams", "jackson", "reboot"),
    *(
        "unlike-fcfs",
        "unlike-non-preemptive",
        "unlike-preemptive",
        "map-arrivals",
        "multiprocessor",
    ),
}


def cases(wanted):
    return [
        pytest.param(known, method, id=f"{known['example']}{known.get('set', '')}-{method}")
        for known in KNOWN
        for method in known["methods"]
        if wanted(method)
    ]


def model_of(known):
    return sq.load(known["example"], known.get("set"))


@pytest.mark.parametrize(("known", "method"), cases(lambda method: method not in ENGINES))
def test_solvers(known, method):
    found = values(sq.solve(model_of(known), method))
    expected = pytest.approx(known["values"], rel=known.get("rtol", 1e-9), abs=0)
    assert {key: found[key] for key in known["values"]} == expected


@pytest.mark.parametrize(("known", "engine"), cases(lambda method: method in ENGINES))
def test_engines(known, engine):
    if engine == "simpy" and known["example"] in LONG_IN_SIMPY:
        pytest.skip("test_engines_closely runs it, among the studies")
    coarse = {"compiled": 0.04, "simpy": 0.15}[engine] if known["example"] in SLOW else None
    result = simulate(model_of(known), engine, precision=coarse)
    assert_covers(result, known["values"])
    for counts in result.run["jobs"].values():
        assert 2 * counts["arrived"] == sum(counts.values())


@pytest.mark.study
@pytest.mark.parametrize(("known", "engine"), cases(lambda method: method in ENGINES))
def test_engines_closely(known, engine):
    precision = {"compiled": 0.005, "simpy": 0.04}[engine]
    result = sq.simulate(model_of(known), engine=engine, precision=precision, seed=2)
    assert_covers(result, known["values"])
