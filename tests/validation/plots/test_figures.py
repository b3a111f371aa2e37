"""The figures of comparisons and sweeps: what is in them, how it looks, and their size."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import spectraq as sq
from analytic.registry import METHODS
from tests.helpers.support import queue
from validation.plots.errors import errors_figure
from validation.plots.figure import sized
from validation.plots.style import method_styles
from validation.plots.sweep import sweep_figure
from validation.plots.sweep_panels import panels_for
from validation.plots.transient import transient_figure

QUICK = {"seed": 1, "precision": 0.1, "workers": 1}
TANDEM = sq.Network(
    parameters={"lam": 1},
    sources={"jobs": {"rate": "lam", "to": "a"}},
    stations={"a": {"service": {"rate": 2}, "to": "b"}, "b": {"service": {"rate": 5}}},
)
CLASSES = sq.Network(
    parameters={"lam": 0.2},
    classes={"high": {"priority": 1}, "low": {"priority": 2}},
    sources={name: {"rate": "lam", "to": "q", "class": name} for name in ("high", "low")},
    stations={"q": {"service": {"rate": 1}, "discipline": "priority-preemptive"}},
)


def mine(model):
    """The true means at lam = 1 are 1 and 1/4."""
    return {name: {"mean_jobs": 0.5} for name in model.stations}


def flows(model):
    return {"b": {"throughput": 1.1}}


@pytest.fixture(scope="module")
def comparison():
    return sq.compare(TANDEM, ["poisson", mine, flows], diagnose=True, **QUICK)


@pytest.fixture(scope="module")
def sweep():
    return sq.sweep(TANDEM, {"lam": [0.5, 1.0]}, ["poisson", mine])


def line_of(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


def legend_of(owner):
    return [text.get_text() for text in owner.get_texts()]


def test_every_method_has_its_signed_error_and_users_come_first(comparison):
    ax = sq.plot_errors(comparison)
    assert legend_of(ax.get_legend())[:2] == ["mine", "flows"]
    assert set(legend_of(ax.get_legend())[:-1]) == comparison.methods.keys() - {"simulation"}
    assert [text.get_text() for text in ax.get_yticklabels()][:2] == ["a", "b"]
    np.testing.assert_allclose(line_of(ax, "mine").get_xdata(), [-50, 100])
    np.testing.assert_allclose(line_of(ax, "flows").get_xdata(), [10])
    simulated, band = comparison["simulation"]["b"].mean_jobs, ax.patches[1].get_bbox()
    np.testing.assert_allclose(
        band.intervalx, [400 * simulated.low - 100, 400 * simulated.high - 100]
    )


def test_a_method_without_the_named_metric_is_said_to_lack_it(comparison):
    assert "flows (not given)" in legend_of(sq.plot_errors(comparison, "mean_jobs").get_legend())


def test_a_diagnosis_shows_two_parts_that_sum_to_the_error(comparison):
    figure = errors_figure(comparison)
    error, shape, independence = (line_of(ax, "mine").get_xdata() for ax in figure.axes)
    np.testing.assert_allclose(shape + independence, error)
    assert np.abs(independence).max() < 30  # Truly 0 in a Jackson network; the noise is under 10.
    assert legend_of(figure.legends[0])[0] == "mine"


def test_a_sweep_plots_what_a_method_of_means_gives(sweep):
    assert [key[:2] for key, _ in panels_for(sweep)] == [("a", "mean_jobs"), ("b", "mean_jobs")]
    np.testing.assert_allclose(line_of(sq.plot_sweep_error(sweep), "mine").get_ydata(), [50, -50])
    assert "mine (not given)" in legend_of(sq.plot_sweep(sweep, "throughput").get_legend())


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("sweep m.toml --vary lam=0.5,1", ["mean_jobs at a", "error (%) against"]),
        ("compare m.toml --diagnose --seed 1 --precision 0.2", ["= shape", "+ independence"]),
    ],
)
def test_the_commands_plot_a_users_method(cli, command, words):
    Path("m.toml").write_text(TANDEM.to_toml())
    Path("own.py").write_text("def mine(m):\n    return {s: {'mean_jobs': 1} for s in m.stations}")
    options = "--method own.py:mine --method product-form --plot p.svg --plot-width column"
    assert cli(f"{command} {options}").status == 0
    drawn = Path("p.svg").read_text("utf-8")
    assert 'width="244.8pt"' in drawn
    assert all(f"<!-- {each} -->" in drawn for each in ("mine", *words))


def test_a_method_keeps_its_look_and_no_two_are_alike_in_grey(comparison, sweep):
    for name in "mine", "poisson":
        lines = [line_of(ax, name) for ax in (sq.plot_errors(comparison), sq.plot_sweep(sweep))]
        assert len({line.get_color() for line in lines}) == 1
    styles = method_styles([*METHODS, "pdf-driven", "simulation", *(f"own {i}" for i in range(8))])
    assert len({(s["marker"], s.get("fillstyle")) for s in styles.values()}) == len(styles)
    assert all(method_styles([name])[name] == styles[name] for name in METHODS)


def test_one_column_has_readable_type_and_a_legend_clear_of_the_data(comparison, sweep):
    for plot, result in (sq.plot_errors, comparison), (sq.plot_sweep, sweep):
        ax = plot(result, width="column")
        figure = ax.figure
        figure.draw_without_rendering()
        legend = ax.get_legend().get_window_extent()
        assert figure.get_figwidth() == 3.4
        assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) >= 7
        assert not legend.overlaps(ax.bbox)
        assert not legend.overlaps(ax.xaxis.label.get_window_extent())
        assert figure.bbox.count_contains(legend.corners()) == 4


def test_a_legend_stays_on_the_page_of_plain_axes(comparison):
    figure, ax = pyplot.subplots()
    assert sq.plot_errors(comparison, ax=ax) is ax
    legend = ax.get_legend().get_window_extent()
    assert figure.bbox.count_contains(legend.corners()) == 4
    assert not legend.overlaps(ax.bbox)


@pytest.mark.parametrize(
    "wrong", [{"width": "wide"}, {"width": 0}, {"part": "size"}, {"metrics": "jobs"}]
)
def test_wrong_arguments_are_refused(comparison, wrong):
    with pytest.raises(sq.UsageError):
        sq.plot_errors(comparison, **wrong)


def test_the_wait_of_mm1_has_its_atom_and_its_tail():
    comparison = sq.compare(queue(1), "spectral", **QUICK)
    t, beyond = sq.plot_distribution(comparison, of="wait", tail=True).lines[0].get_data()
    np.testing.assert_allclose(beyond, 0.5 * np.exp(-t), rtol=1e-6)


def test_a_sweep_plots_any_percentile_of_one_class():
    """Under pre-emptive priority the high class sees an M/M/1 queue of its own."""
    sweep = sq.sweep(CLASSES, {"lam": [0.1, 0.3]}, metrics=["response_p80"])
    ax = sq.plot_sweep(sweep, "response_p80", job_class="high")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.log(5) / [0.9, 0.7], rtol=1e-3)


@pytest.mark.study
def test_a_report_knows_classes(tmp_path):
    comparison = sq.compare(CLASSES, "mg1", completions=3000, seed=1, workers=1, engine="simpy")
    sq.write_report(comparison, tmp_path / "a.html", metrics=["low.mean_wait"])
    assert "mean_wait of low at q" in (tmp_path / "a.html").read_text("utf-8")


def test_distributions_and_transients_know_classes():
    run = {"seed": 1, "workers": 1, "engine": "simpy"}
    comparison = sq.compare(CLASSES, "mg1", completions=3000, **run)
    assert sq.plot_distribution(comparison, job_class="low", of="wait").get_title() == "q.low"
    curves = sq.simulate(CLASSES, horizon=5, replications=8, **run)
    (ax,) = transient_figure(curves, ["q.high.mean_jobs"]).axes
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), curves.curve(job_class="high").values)


def test_metrics_in_one_column_keep_their_order_and_fit_a_page(sweep):
    metrics = ["b.throughput", "a.mean_jobs", "b.mean_jobs"]
    with sized("column"):
        figure = sweep_figure(sweep, panels_for(sweep, metrics))
    labels = [ax.get_ylabel() for ax in figure.axes if ax.get_ylabel() != "error (%)"]
    assert labels == ["throughput\nb", "mean_jobs\na", "mean_jobs\nb"]
    assert figure.get_figheight() < 7
    assert set(legend_of(figure.legends[0])) == set(sweep.methods)


def test_a_fit_is_drawn_on_given_axes_or_at_a_given_width():
    fit = sq.fit(np.random.default_rng(1).exponential(size=200), of="service", model="moments")
    ax = pyplot.subplots()[1]
    assert sq.plot_fit(fit, "tail", ax=ax) is ax and ax.get_yscale() == "log"
    assert fit.figure("column").get_figwidth() == 3.4
    with pytest.raises(sq.UsageError, match="no cycle"):
        sq.plot_fit(fit, "cycle")


@pytest.mark.parametrize("plot", [sq.plot_errors, sq.plot_distribution, sq.plot_sweep, sq.plot_fit])
def test_a_plot_of_the_wrong_kind_of_result_says_which_it_takes(plot):
    with pytest.raises(sq.UsageError, match="not of a Result"):
        plot(sq.solve(TANDEM))
