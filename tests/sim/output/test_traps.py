"""Models that can fool a simulation. `assert_covers` has the false-alarm rate.

The expected values are exact, from the solvers, which share nothing with the simulators.
"""

import numpy as np
import pytest
from scipy.stats import binom

import spectraq as sq
from sim.engines import estimands_of, maker_for
from sim.inputs.chains import Chain
from sim.inputs.servers import ServerStates
from sim.inputs.tallies import Moment
from sim.replication import Goal, Start, Sum
from tests.helpers.stiff_models import stiff_model
from tests.helpers.support import ENGINES, FALSE_ALARM, assert_covers, queue, simulate

RARELY_LONG = {
    "distribution": "phase-type",
    "initial": [1 - 1e-10, 1e-10],
    "generator": [[-1, 0], [0, -1e-5]],
}
RARE_PHASE = {"e": {"generator": [[0, 1e-10], [1e-5, 0]]}}
RARE_OUTAGE = {"failure_rate": 1e-10, "repair_rate": 1e-5}
QUICK = {"failure_rate": 0.1, "repair_rate": 1}
SERVER = {"service": {"rate": 1}}
#: Each looks like a calm queue for a billion events. With each, words of what a run must lack.
OUT_OF_REACH = {
    "rare, large service times at q": queue(0.5, {"time": RARELY_LONG}),
    "rare, large repair times at q": queue(
        0.4, 1, breakdowns={"failure_rate": 0.1, "repair_time": RARELY_LONG}
    ),
    "time with 0 of 3 servers working at q": queue(
        0.5, 1, servers=3, breakdowns={"failure_rate": 1e-9, "repair_rate": 1e-7, "crews": 1}
    ),
    "time in a reboot": queue(
        0.5,
        1,
        servers=2,
        breakdowns=QUICK | {"coverage": 1 - 1e-9, "reconfiguration_rate": 9, "reboot_rate": 1e-5},
    ),
    "time with 1 of 2 servers": queue(
        0.5, None, servers=[{"service_rate": 1, **RARE_OUTAGE}, {"service_rate": 0.1}]
    ),
    "time in phase 1 of e": queue(
        None, 1, {"jobs": {"environment": "e", "rate": [0.5, 2]}}, RARE_PHASE
    ),
    "arrivals from floods": queue(0.5, 1, {"floods": {"rate": 1e-11, "batch": 500_000}}),
    "time in phase 1 (": sq.Strip(
        lateral=[[0, 1e-10], [1e-5, 0]], up=np.eye(2) / 2, down=np.diag([1, 0])
    ),
    "time at level 35 and above": sq.Strip(
        lateral=[[0]],
        up=[[2]],
        down=[[1]],
        capacity=90,
        levels={level: {"up": [[0.5]]} for level in range(35)},
    ),
    "jobs on the route from": sq.Network(
        stations={
            "a": SERVER | {"initial_jobs": 1, "to": {"a": 1 - 1e-8, "b": 1e-8}},
            "b": SERVER | {"initial_jobs": 1, "to": {"b": 1 - 1e-8, "a": 1e-8}},
        }
    ),
    "time with the CPU down": sq.Terminals(
        terminals={"count": 3, "think_rate": 1},
        cpu={"service_rate": 1, "failure_rate": 1e-10, "repair_rate": 1e-9},
    ),
}


@pytest.mark.parametrize("engine", ["compiled", pytest.param("simpy", marks=pytest.mark.study)])
@pytest.mark.parametrize("lacking", OUT_OF_REACH)
def test_what_is_out_of_reach_is_declined_at_the_start(lacking, engine, counted_clock):
    result = simulate(OUT_OF_REACH[lacking], engine, precision=0.05, max_time=60)
    assert not result.converged
    assert result.run["seconds"] < 30
    note = result.notes[0]
    assert "would need roughly" in note
    assert "`spectraq solve" in note
    assert lacking in note or "servers working" in lacking


def test_a_solver_is_named_only_if_it_answers(counted_clock, monkeypatch):
    monkeypatch.setattr("validation.simulation.ADVICE_SECONDS", 60)
    rare = OUT_OF_REACH["rare, large service times at q"]
    assert "--method pollaczek-khinchine` solves it exactly" in simulate(rare).notes[0]
    infinite = queue(0.1, {"time": {"distribution": "pareto", "mean": 1, "shape": 1.8}})
    assert "No solver answers" in simulate(infinite).notes[0]


def test_the_intervals_of_a_declined_run_allow_for_what_it_lacks(counted_clock):
    """By Pollaczek-Khinchine, the long services add half a job to a mean of one."""
    result = simulate(OUT_OF_REACH["rare, large service times at q"])
    jobs = result["q"].mean_jobs
    assert jobs < 1.2 < 1.5 < jobs.high < 3


@pytest.mark.study
def test_a_station_downstream_inherits_the_doubt(counted_clock):
    """The outages add 0.1% at the roomy first station. Its backlog would swamp the second."""
    outages = {"global_failure_rate": 4e-9, "global_repair_rate": 1e-4}
    feeder = {"servers": 500, "service": {"rate": 0.01}, "breakdowns": outages}

    def run(stations):
        model = sq.Network(sources={"jobs": {"rate": 1, "to": "a"}}, stations=stations)
        return simulate(model, precision=0.05, max_time=60)

    assert run({"a": feeder}).converged
    both = run({"a": feeder | {"to": "b"}, "b": {"service": {"rate": 1.25}}})
    assert not both.converged
    assert "servers working at a" in both.notes[0]
    assert both["b"].mean_jobs.high > 1.2 * both["b"].mean_jobs


@pytest.mark.parametrize("engine", ENGINES)
def test_what_is_too_rare_to_matter_is_not_waited_for(engine):
    model = queue(0.5, 1, breakdowns={"failure_rate": 1e-12, "repair_rate": 1})
    assert_covers(simulate(model, engine), {"q.mean_jobs": 1, "q.availability": 1 - 1e-12})


@pytest.mark.parametrize("more", [{}, {"only_when_busy": True}], ids=str)
@pytest.mark.study
def test_a_pool_that_wears_down_slowly(more):
    """All 20 servers work at first, and for thousands of services. In the long run, 12 do."""
    rules = {"failure_rate": 1e-3, "repair_rate": 1.2e-2, "crews": 1, **more}
    model = queue(12, 1, servers=20, capacity=30, breakdowns=rules)
    exact = sq.solve(model)["q"].metrics
    metrics = "mean_jobs", "availability", "loss_probability"
    assert_covers(simulate(model, precision=0.05), {f"q.{m}": exact[m] for m in metrics})


@pytest.mark.study
def test_a_long_tailed_service_time():
    """With the nominal 95%, this fails with a probability of 1e-3. Plain intervals hold in 73%."""
    model = queue(0.1, {"time": {"distribution": "lognormal", "mean": 1, "scv": 10}})
    means = [simulate(model, seed=seed, precision=0.05)["q"].mean_jobs for seed in range(1, 31)]
    held = sum(jobs.low <= 0.1 + 0.1**2 * 11 / 2 / 0.9 <= jobs.high for jobs in means)
    assert held >= binom.ppf(1e-3, 30, 0.95)


@pytest.mark.study
def test_a_precision_that_is_out_of_reach_is_declined_unless_a_time_is_given(counted_clock):
    declined, timed = (simulate(queue(), precision=1e-6, **time) for time in ({}, {"max_time": 3}))
    assert declined.run["seconds"] < 3 < timed.run["seconds"]
    assert "mean_jobs at q was known only to" in declined.notes[0]


@pytest.mark.parametrize("engine", ENGINES)
def test_completions_that_never_come_are_refused(engine):
    stuck = sq.Strip(lateral=[[0]], up=[[1]], down=[[0]], capacity=3)
    with pytest.raises(sq.UsageError, match="comes to a stop"):
        simulate(stuck, engine, completions=100)


def test_an_infinite_mean_queue_is_never_converged(counted_clock):
    result = simulate(queue(0.1, {"time": {"distribution": "pareto", "mean": 1, "shape": 1.8}}))
    assert not result.converged
    assert "No run would be long enough" in result.notes[0]


EVERY_INPUT = sq.Network(
    environments={"e": {"generator": [[0, 0.3], [0.5, 0]]}},
    sources={
        "modulated": {"environment": "e", "rate": [0.1, 0.3], "batch": {"geometric": [0.2, 0.5]}}
        | {"to": {"a": 0.7, "b": 0.3}},
        "markovian": {"d0": [[-0.5, 0.3], [0.1, -0.4]], "d1": [[0.2, 0], [0.1, 0.2]], "to": "b"},
        "renewal": {"interarrival": {"distribution": "gamma", "mean": 5, "scv": 2}, "to": "a"},
        "daily": {"schedule": {"starts": [0, 2], "rates": [0.3, 0], "period": 5}, "to": "c"},
    },
    stations={
        "a": {
            "servers": 3,
            "service": {"time": {"distribution": "uniform", "low": 0, "high": 2}},
            "patience": {"distribution": "erlang", "mean": 3, "stages": 2},
            "to": {"b": 0.4},
            "breakdowns": {
                "failure_time": {"distribution": "weibull", "mean": 6, "scv": 0.5},
                "repair_rate": 0.7,
                "crews": 1,
                "coverage": 0.6,
                "reconfiguration_rate": 3,
                "reboot_time": {"distribution": "uniform", "low": 0, "high": 2},
            },
        },
        "b": {"service": {"rate": 2, "batch": {"pmf": [0.5, 0.5]}}},
        "c": {
            "servers": [
                {"service_rate": r, "failure_rate": r / 5, "repair_rate": 1} for r in (1, 2)
            ],
            "breakdowns": {"global_failure_rate": 0.05, "global_repair_rate": 0.1},
        },
    },
)


GAMMA = {"distribution": "gamma", "mean": 0.5, "scv": 2}
FLOW_INPUTS = sq.Network(
    classes={"x": {}, "y": {"priority": 2}},
    sources={
        "xs": {"class": "x", "rate": 0.6, "to": {"fleet": 0.7, "split": 0.3}},
        "ys": {"class": "y", "rate": 0.5, "to": "desk"},
    },
    forks={"split": {"to": ["left", "right"], "join": "merge"}},
    joins={"merge": {"to": {"desk": 0.4}}},
    stations={
        "fleet": {
            "copies": 3,
            "service": {"time": GAMMA},
            "setup_time": GAMMA,
            "breakdowns": {"failure_rate": 0.1, "repair_rate": 1},
            "to": {"desk": {"y": 0.3}},
        },
        "desk": {
            "servers": {"starts": [0, 2], "counts": [2, 1], "period": 5},
            "discipline": "priority",
            "service": {"time": GAMMA},
            "classes": {"y": {"service": {"time": GAMMA | {"mean": 1.5}}, "patience": GAMMA}},
            "capacity": 3,
            "when_full": "retry",
            "retry_time": GAMMA,
            "max_retries": 1,
            "overflow_to": {"spare": 0.6},
            "abandon_to": {"spare": 0.2},
        },
        **dict.fromkeys(["left", "right"], SERVER | {"to": "merge"}),
        "spare": SERVER,
    },
)


@pytest.mark.parametrize(
    ("engine", "model", "exact"),
    [
        *((engine, EVERY_INPUT, 30) for engine in ENGINES),
        ("compiled", FLOW_INPUTS, 15),
        pytest.param("simpy", FLOW_INPUTS, 15, marks=pytest.mark.study),
    ],
)
def test_each_engine_generates_what_is_expected_of_every_input(engine, model, exact):
    """Each t-test fails with a probability of FALSE_ALARM, nominally."""
    from scipy.stats import ttest_1samp

    horizon = 600 if engine == "simpy" else 20_000
    estimands = estimands_of(model)
    maker, sums, tallies = maker_for(model, engine, estimands.bins), [], []
    for seed in np.random.SeedSequence(1).spawn(32):
        replication, readings = maker(Start(seed)), []
        for end in 50, horizon + seed.spawn_key[0] * 5:
            while not replication.advance(Goal(time=end)):
                pass
            readings.append(replication.read())
        sums.append(readings[1].sums - readings[0].sums)
        tallies.append(readings[1].tallies - readings[0].tallies)
    sums, tallies, checked = np.array(sums), np.array(tallies), 0
    for inputs in estimands.inputs.expected(sums.sum(axis=0)):
        for position, mean in enumerate(np.broadcast_to(inputs.means, len(inputs.tallies))):
            own = tallies[:, inputs.tallies[position]]
            base = own[:, Moment.COUNT] if inputs.per_draw else sums[:, 0, Sum.TIME]
            excess = own[:, inputs.moment] - mean * base
            is_due = np.allclose(excess, 0) or ttest_1samp(excess, 0).pvalue > FALSE_ALARM
            assert is_due, inputs.describe(position)
            checked += inputs.exact
    assert checked >= exact


@pytest.mark.parametrize("servers", [20, 5000])
def test_the_chain_of_independent_servers_is_binomial(servers):
    broken = np.arange(servers)
    rates = np.concatenate([(servers - broken) * 1e-6, (broken + 1) * 3e-6])
    chain = Chain(servers + 1, [*broken, *(broken + 1)], [*(broken + 1), *broken], rates)
    expected = binom.pmf(np.arange(servers + 1), servers, 0.25)
    assert chain.probabilities == pytest.approx(expected, rel=1e-6, abs=1e-14)


def test_the_chain_of_a_huge_pool_with_halts_and_global_failures():
    """Single failures are too rare to count, so each server fails at the global rate alone."""
    rules = {"failure_rate": 1e-9, "repair_rate": 1, "global_failure_rate": 1e-3}
    rules |= {"coverage": 0.9, "reconfiguration_rate": 1e4, "reboot_rate": 1e3}
    states = ServerStates(queue(servers=30_000, breakdowns=rules).stations["q"])
    availability = states.chain().probabilities @ states.operative / 30_000
    assert availability == pytest.approx(1 / (1 + 1e-3), abs=1e-7)


@pytest.mark.study
@pytest.mark.parametrize("first", range(0, 300, 50))
def test_no_converged_run_of_a_stiff_model_is_far_off(first):
    """Every metric counts, at every station. Five half-widths are ten standard errors."""
    declined, worst = 0, 0.0
    for seed in range(first, first + 50):
        model = stiff_model(seed)
        exact = sq.solve(model)
        assert exact.kind == "exact"
        run = simulate(model, seed=seed, precision=0.05, max_time=3)
        declined += not run.converged
        truths = {(row.station, row.metric): row.value for row in exact.rows}
        for row in run.rows if run.converged else ():
            truth = truths.get((row.station, row.metric))
            if truth is not None and row.low is not None:
                error = max(abs(row.value - truth) - 1e-9 * truth - 1e-12, 0.0)
                worst = max(worst, error and error / ((row.high - row.low) / 2))
                assert worst <= 5, (seed, row)
    print(f"{declined} of 50 declined. The rest were off by {worst:.2f} half-widths at most.")
    assert declined < 40
