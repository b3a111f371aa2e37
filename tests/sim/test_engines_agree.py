"""The two engines on random networks that no solver can reach, with every feature mixed."""

import numpy as np
import pytest

from sim.engines import estimands_of, maker_for
from sim.inputs.network import network_tallies
from sim.replication import LOG_RECORD, Goal, Start, Sum
from tests.helpers import general_networks, mixed_networks
from tests.helpers.support import ENGINES, FALSE_ALARM, simulate

TALLIED = {"arrivals", "routes", "service", "patience", "retry", "setup", "failure", "repair"}
DRAWS = {
    "one class": general_networks.random_network,
    "classes": lambda seed: mixed_networks.random_network(seed, flow_control=False),
    "flow control": mixed_networks.random_network,
}


def assert_engines_agree(model, seed, completions):
    """Intervals at level 1 - FALSE_ALARM must overlap, for each of some 50 to 200 metrics."""
    compiled = simulate(model, "compiled", seed, completions=10 * completions)
    simpy = simulate(model, "simpy", seed, completions=completions)
    for row in compiled.details:
        ours, theirs = (r.details[row].at_confidence(1 - FALSE_ALARM) for r in (compiled, simpy))
        for metric, one in ours.items():
            other = theirs[metric]
            if all(each is not None and each.low is not None for each in (one, other)):
                apart = max(one.low - other.high, other.low - one.high)
                assert apart <= 1e-9, (row, metric, one, other)
    for run in compiled.run, simpy.run:
        for name in *model.stations, "system":
            assert 2 * run["jobs"][name]["arrived"] == sum(run["jobs"][name].values())


@pytest.mark.parametrize(
    ("kind", "seed"),
    [*(("one class", seed) for seed in range(6)), ("classes", 0), ("flow control", 0)],
)
def test_a_few(kind, seed):
    assert_engines_agree(DRAWS[kind](seed), seed, 10_000)


@pytest.mark.study
@pytest.mark.parametrize("seed", range(6, 60))
@pytest.mark.parametrize("kind", DRAWS)
def test_many(kind, seed):
    assert_engines_agree(DRAWS[kind](seed), seed, 40_000)


def everything_counted(model, engine, until):
    """The log is sorted, as what happens at one instant may be written in any order."""
    log = [np.zeros(0, LOG_RECORD)]
    start = Start(np.random.SeedSequence(1), False, lambda records: log.append(records.copy()))
    replication = maker_for(model, engine, estimands_of(model).bins)(start)
    counted, system = {}, [row for key, row in model.visits.rows.items() if key.station == "system"]
    for time in until / 3, until:
        while not replication.advance(Goal(time=time)):
            pass
        reading = replication.read()
        reading.sums[system, Sum.WAITING] = 0  # Each engine may add it as late as it likes.
        counted |= {f"sums at {time}": reading.sums, f"present at {time}": reading.present}
    histograms, events = replication.take_histograms(), np.concatenate(log)
    fields = ["station", "copy", "job_class", "kind", "route", "time", "stay", "age"]
    table = np.column_stack([events[field] for field in fields])
    table = table[np.lexsort(table.round(7).T[::-1])]
    layout = network_tallies(model)
    drawn = [i for key, block in layout.items() if key[0] in TALLIED for i in block]
    tallies = reading.tallies[drawn]
    return counted | {"tallies": tallies, "levels": histograms.levels, "log": table}


def assert_same_history(seed):
    model = mixed_networks.random_network(seed, flow_control=seed % 3 > 0, replayed=True)
    compiled, simpy = (everything_counted(model, engine, until=90.0) for engine in ENGINES)
    for name, values in simpy.items():
        np.testing.assert_allclose(compiled[name], values, atol=1e-6, err_msg=f"{seed}: {name}")


@pytest.mark.parametrize(
    "seeds", [range(40), pytest.param(range(40, 1000), marks=pytest.mark.study)], ids=str
)
def test_with_no_randomness_left_they_count_and_log_the_same(seeds):
    for seed in seeds:
        assert_same_history(seed)
