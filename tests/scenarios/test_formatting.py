"""Numbers as tables show them."""

from scenarios.results.formatting import with_interval
from scenarios.results.table import Row


def test_a_lopsided_interval_shows_both_its_ends():
    assert with_interval(Row("", "q", "mean_jobs", 0.506, 0.5, 0.58)) == "0.506 [0.5, 0.58]"
    assert with_interval(Row("", "q", "mean_jobs", 0.506, 0.47, 0.55)) == "0.506 ±0.040"
