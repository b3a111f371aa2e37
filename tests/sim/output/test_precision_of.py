"""A precision in metrics other than mean_jobs."""

import pytest

import spectraq as sq
from sim.output.intervals import relative_half_width
from tests.helpers.support import queue

QUICK = {"precision": 0.1, "seed": 1, "workers": 1}


def test_the_run_goes_on_until_each_metric_is_known():
    model, wanted = queue(0.7, 1, capacity=8), {"wait_p99.5": 0.01, "q.loss_probability": 0.03}
    usual, longer = (
        sq.simulate(model, metrics="wait_p99.5", precision_of=each, **QUICK)
        for each in (None, wanted)
    )
    assert longer.converged and longer.run["precision_of"] == wanted
    for name, precision in wanted.items():
        metric = name.removeprefix("q.")
        widths = [relative_half_width(run["q"].metrics[metric]) for run in (longer, usual)]
        assert widths[0] <= precision < widths[1]


def test_what_is_known_exactly_needs_no_more():
    """Nothing is ever lost, and most jobs never wait."""
    wanted = {"loss_probability": 0.01, "wait_p50": 0.01}
    assert sq.simulate(queue(0.2, 1), precision_of=wanted, max_time=20, **QUICK).converged


def test_a_precision_that_is_out_of_reach_is_named():
    result = sq.simulate(queue(0.5, 1), precision_of={"response_p99": 1e-6}, max_time=0.5, **QUICK)
    assert not result.converged
    assert "response_p99 at" in result.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precision_of": {"respons_p99": 0.1}}, "There is no metric"),
        ({"precision_of": {"cpu.p_wait": 0.1}}, "There is no station"),
        ({"precision_of": {"unavailability": 0.1}}, "does not measure"),
        ({"precision_of": {"p_wait": 5}}, "between 0 and 1"),
        ({"precision_of": "p_wait"}, "each metric its precision"),
        ({"precision_of": {"p_wait": 0.1}, "completions": 100}, "no effect with completions"),
        ({"precision_of": {"p_wait": 0.1}, "horizon": 10}, "no effect with a horizon"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(sq.UsageError, match=message):
        sq.simulate(queue(), **options)
