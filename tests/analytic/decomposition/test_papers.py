"""The decompositions against the figures of Chakka (1995) and Zatschler (2004)."""

import pytest

import spectraq as sq

#: Tables 8.1 to 8.4: the mean jobs at each node by the Poisson, MMPP and joint-state models.
CHAKKA = [
    (
        "unreliable-tandem-3",
        {"sigma": 0.5},
        [98.2, 77.6, 42.5],
        [98.2, 80.7, 46.4],
        [98.2, 80.7, 45.9],
    ),
    (
        "unreliable-tandem-3",
        {"sigma": 1.7},
        [579.3, 430.4, 209.2],
        [579.3, 523.3, 305.2],
        [579.3, 523.2, 288.7],
    ),
    (
        "unreliable-tandem-3",
        {"sigma": 2.9},
        [3724.6, 1992.7, 647.1],
        [3724.6, 3365.6, 1280.6],
        [3724.6, 3365.5, 1133.2],
    ),
    (
        "unreliable-feedback",
        {"sigma": 0.5},
        [238.5, 60.1, 97.5],
        [243.0, 62.0, 104.4],
        [121.8, 47.3, 54.5],
    ),
    (
        "unreliable-feedback",
        {"sigma": 1.3},
        [1973.2, 195.4, 482.1],
        [2138.1, 215.1, 649.3],
        [1143.9, 200.4, 531.9],
    ),
    (
        "unreliable-feedback",
        {"sigma": 1.3, "fragility": 0.1},
        [137.6, 26.8, 49.2],
        [138.4, 27.0, 50.1],
        [52.5, 18.7, 21.3],
    ),
    (
        "unreliable-tandem-4",
        {"sigma": 0.7},
        [25.7, 25.7, 25.7, 25.7],
        [25.7, 31.0, 36.3, 40.3],
        [25.7, 31.0, 34.1, 35.0],
    ),
    (
        "unreliable-tandem-4",
        {"sigma": 1.1},
        [109.5, 109.5, 109.5, 109.5],
        [109.5, 171.5, 199.6, 206.2],
        [109.5, 171.4, 179.7, 179.3],
    ),
]


def mean_jobs(model, method):
    result = sq.solve(model, method, percentiles=False)
    return [result[name].mean_jobs for name in model.stations]


@pytest.mark.parametrize(("case", "parameters", "poisson", "mmpp", "joint"), CHAKKA)
def test_chakkas_tables_hold_to_the_printed_digit(case, parameters, poisson, mmpp, joint):
    model = sq.load(case, **parameters)
    printed = {"poisson": poisson, "mmpp": mmpp, "joint-state": joint, "joint-state-local": joint}
    for method, expected in printed.items():
        assert mean_jobs(model, method) == pytest.approx(expected, abs=0.07), method


def test_reduced_rate_is_an_mm1_queue_at_the_effective_rate():
    last = sq.solve(sq.load("unreliable-tandem-4"), "reduced-rate")["n4"]
    assert last.mean_jobs == pytest.approx(0.3 / (2 * 2 / 3 - 0.3))
    assert (last.availability, last.utilization) == pytest.approx((2 / 3, 0.3 / 2))
    assert last.mean_response - last.mean_wait == pytest.approx(1 / 2)


@pytest.mark.parametrize(
    ("loop", "method", "expected"),
    [
        (0.0, "poisson", [18.0, 18.0]),
        (0.0, "one-batch", [18.0, 26.1]),
        (0.0, "weighted", [18.0, 25.673684]),
        (0.5, "one-batch", [22.191115, 26.223375]),
        (0.5, "weighted", [21.900833, 25.730106]),
    ],
)
def test_zatschlers_batch_loop(loop, method, expected):
    assert mean_jobs(sq.load("batch-loop", loop=loop), method) == pytest.approx(expected, rel=1e-6)
