"""Solvers and engines accept and refuse the same Python objects as times."""

import math

import pytest
from scipy import stats

import spectraq as sq
from tests.helpers.support import assert_covers, queue, simulate

HAS_RANDOM_VARIABLES = hasattr(stats, "make_distribution")
HALTS = {"failure_rate": 0.1, "repair_rate": 1, "reconfiguration_rate": 1, "reboot_rate": 1}


def in_breakdowns(delay):
    rules = {key: rate for key, rate in HALTS.items() if key != f"{delay}_rate"} | {"coverage": 0.5}
    return lambda time: queue(servers=2, breakdowns={**rules, f"{delay}_time": time})


def described(function, mean, scv):
    return {"distribution": "custom", "sampler": function, "mean": mean, "scv": scv}


PLACES = {
    "interarrival": lambda time: queue(None, sources={"jobs": {"interarrival": time}}),
    "service.time": lambda time: queue(0.5, {"time": time}),
    "patience": lambda time: queue(patience=time),
    **{
        f"{key}_time": in_breakdowns(key)
        for key in ("failure", "repair", "reconfiguration", "reboot")
    },
}
REFUSED = [
    (stats.norm(1, 0.5), "can be negative"),
    (stats.norm(100, 1), "can be negative"),
    (stats.randint(-1, 5), "can be negative"),
    (lambda rng: rng.normal(1, 0.5), "a time is zero or more"),
    (described(lambda rng: rng.normal(1, 0.5), 1, 0.25), "a time is zero or more"),
    (stats.randint(0, 1), "always zero"),
    (stats.bernoulli(0), "always zero"),
    (lambda rng: 0, "always zero"),
    (stats.pareto(1), "no finite mean"),
    (stats.halfcauchy(), "no finite mean"),
    (stats.zipf(1.5), "no finite mean"),
    (stats.invweibull(0.4), "no finite mean"),  # SciPy gives Γ(1 - 1/0.4) = 2.36.
    (stats.expon(scale=-1), "does not accept"),
    (stats.expon(scale=[1, 2]), "array of distributions"),
    (stats.gamma, "with its parameters"),
    (stats.dirichlet([1, 1]), "one finite number"),
    (lambda rng: math.inf, "one finite number"),
    (lambda rng: None, "one finite number"),
    (lambda rng: 1 / 0, "ZeroDivisionError"),
    (described(lambda rng: rng.exponential(2), 0.5, 1), "not the sampler's own"),
]
#: Each with its first two moments.
ACCEPTED = [
    (stats.uniform(0, 2), 1, 4 / 3),
    (stats.expon, 1, 2),
    (stats.poisson(1), 1, 2),
    (stats.rv_discrete(values=([-1, 0.5, 1.5], [0, 0.5, 0.5])), 1, 1.25),
    (stats.rv_histogram(([1, 1], [0, 1, 2]), density=False), 1, 4 / 3),
    (described(lambda rng: rng.uniform(0, 2), 1, 1 / 3), 1, 4 / 3),
]
if HAS_RANDOM_VARIABLES:
    REFUSED += [
        (stats.Normal(mu=1, sigma=0.5), "can be negative"),
        (stats.Uniform(a=0, b=2) - 0.1, "can be negative"),
        (1 / stats.Uniform(a=0, b=1), "no finite mean"),
        (stats.Uniform, "with its parameters"),
    ]
    ACCEPTED += [
        (stats.Uniform(a=0, b=2), 1, 4 / 3),
        (stats.truncate(stats.Normal(), lb=0), math.sqrt(2 / math.pi), 1),
        (stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=2)]), 1, 4 / 3),
    ]


@pytest.mark.parametrize(("time", "reason"), REFUSED)
def test_what_is_no_time_is_refused_wherever_it_stands(time, reason):
    for place, model_with in PLACES.items():
        with pytest.raises(sq.ScenarioError, match=f"{place}.*{reason}"):
            model_with(time)


@pytest.mark.parametrize(("time", "mean", "square"), ACCEPTED)
@pytest.mark.study
def test_solver_and_engine_both_give_the_pollaczek_khinchine_wait(time, mean, square):
    model, wait = queue(0.3, {"time": time}), 0.3 * square / (2 * (1 - 0.3 * mean))
    assert sq.solve(model)["q"].mean_wait == pytest.approx(wait)
    assert_covers(simulate(model, "simpy"), {"q.mean_wait": wait})


@pytest.mark.parametrize(
    ("sampler", "first_infinite"),
    [(stats.pareto(2), 2), (stats.pareto(2.5), 3), (stats.invweibull(1.2), 2), (stats.zipf(4), 3)],
)
def test_moments_diverge_from_the_index_of_the_tail_on(sampler, first_infinite):
    time = sq.Distribution(distribution="custom", sampler=sampler)
    assert [k for k in range(1, 5) if time.moment(k) == math.inf] == [*range(first_infinite, 5)]


def test_a_long_tail_that_is_no_power_keeps_its_moments():
    time = sq.Distribution(distribution="custom", sampler=stats.lognorm(3))
    assert time.moment(4) == pytest.approx(math.exp(72))


def test_the_engine_refuses_a_negative_time_that_the_trial_missed():
    times = iter([1.0] * 5000)
    model = queue(0.5, {"time": lambda rng: next(times, -1.0)})
    with pytest.raises(sq.UsageError, match="drew -1"):
        simulate(model, "simpy")
