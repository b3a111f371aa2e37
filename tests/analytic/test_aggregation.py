"""`qna` and `galerkin` on open classes."""

import pytest

import spectraq as sq
from tests.helpers.class_networks import open_classes, rate, relative_errors

FAILING = {"failure_rate": 0.1, "repair_rate": 1.0}


def test_qna_gives_each_class_the_wait_of_pollaczek_and_khinchine():
    fixed = {"service": {"time": {"distribution": "deterministic", "mean": 2.0}}}
    model = open_classes({"q": {"classes": {"a": rate(2.0), "b": fixed}}}, a=0.6, b=0.2)
    result, wait = sq.solve(model, "qna"), (0.6 * 0.5 + 0.2 * 4) / 2 / 0.3
    for place in "q", "system":
        times = [result[place][name].mean_response for name in "ab"]
        assert times == pytest.approx([wait + 0.5, wait + 2])


def test_qna_is_exact_where_classes_differ_only_in_their_routes():
    stations = {
        "q": rate(4.0, classes={"a": {"to": {"r": {"b": 0.5}}}, "b": {"to": {"r": 0.2}}}),
        "r": rate(2.0, to={"q": 0.5}),
    }
    model = open_classes(stations, a=1.0, b=0.5)
    errors = relative_errors(sq.solve(model, "qna"), sq.solve(model, "product-form"))
    assert max(errors.values()) < 1e-9


def test_galerkin_splits_one_class_among_classes_that_behave_alike():
    stations = {"q": rate(3.0, breakdowns=FAILING, to="r"), "r": rate(2.5, capacity=4)}
    whole = sq.Network(sources={"jobs": {"rate": 1.5, "to": "q"}}, stations=stations)
    expected = sq.solve(whole, "matrix-geometric")["r"]
    result = sq.solve(open_classes(stations, a=1.0, b=0.5), "galerkin", percentiles=False)
    assert result["r"]["b"].mean_jobs == pytest.approx(expected.mean_jobs / 3, rel=0.01)
    assert result["r"]["b"].loss_probability == result["r"].loss_probability


@pytest.mark.parametrize(
    ("method", "station", "reason"),
    [
        ("qna", {"discipline": "priority"}, "the priorities at q"),
        ("qna", {"discipline": "ps"}, "processor sharing"),
        ("galerkin", {"classes": {"a": rate(5.0)}}, "the same service for every class at q"),
        ("galerkin", {"classes": {"a": {"to": {"r": 0.5}}}}, "the same routes"),
        ("galerkin", {"classes": {"a": {"patience_rate": 1}}}, "only in service and routes"),
    ],
)
def test_classes_that_do_not_merge_are_refused(method, station, reason):
    model = open_classes({"q": rate(4.0, to="r", **station), "r": rate(4.0)}, a=1.0, b=0.5)
    with pytest.raises(sq.NotApplicableError, match=reason):
        sq.solve(model, method)
