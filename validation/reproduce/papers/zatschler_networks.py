"""Zatschler (2004), chapter 5: matching the traffic between queues, against two simulators."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from analytic.markov.dense import Array
from scenarios.model.scenario import SYSTEM, Scenario
from scenarios.reader import load
from scenarios.results.table import Result
from validation.reproduce.charts import Chart, Curve, measured
from validation.reproduce.entries import to_the_digit
from validation.reproduce.items import Effort, Outputs, figures, item, solved

METHODS = "poisson", "one-batch", "weighted"
BLACK = 6


def _station(rate: float, batch: float, to: Any, **more: Any) -> dict[str, Any]:
    return {"service": {"rate": rate, "batch": {"geometric": batch}}, "to": to, **more}


def _network(source: Mapping[str, Any], **stations: Any) -> Scenario:
    return load({"sources": {"jobs": source}, "stations": stations})


def _answers(model: Scenario) -> dict[str, Result]:
    return {method: solved(model, method) for method in METHODS}


def _lengths(
    number: str, station: str, answers: Mapping[str, Result], run: Result, levels: Any
) -> Chart:
    curves = [Curve(name, levels, each[station].jobs.pmf(levels)) for name, each in answers.items()]
    curves.append(Curve("job-driven", levels, run[station].jobs.pmf(levels), "points", like=BLACK))
    return Chart(number, f"the queue at {station}", "jobs", "probability", curves)


@item("three finite queues", *figures("5.4 5.5 5.6"))
def three_queues(effort: Effort) -> Outputs:
    yield "The routing is the open network's of section 5.1."
    model = _network(
        {"rate": 1.5, "to": "q3"},
        q1=_station(1 / 3, 0.25, {"q1": 1 / 3, "q2": 1 / 6, "q3": 1 / 2}, capacity=30),
        q2=_station(0.25, 0.1, "q3", capacity=30),
        q3=_station(1.0, 0.5, {"q1": 0.25}, capacity=30),
    )
    answers, run = _answers(model), effort.simulate(model, 5e6)
    for k in 1, 2, 3:
        yield _lengths(f"5.{k + 3}", f"q{k}", answers, run, np.arange(31))


@item("arrivals that depend on the queue", *figures("5.8 5.9"))
def closed_ring(effort: Effort) -> Outputs:
    yield (
        "Sixty jobs in three queues, which we take to form a ring. Arrivals are sorted by the "
        "jobs that they find. The queue lengths of figure 5.8 are ours. The thesis describes "
        "gaps that lengthen at long queues; sorted our way, they do so only at an empty one."
    )
    given = effort.simulate(load("closed-ring"), 1e7, measures=True)["q1"].arrivals_given
    shown, edges, sizes = (
        [j for j in (0, 20, 40, 55) if j in given],
        np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8]),
        range(1, 41),
    )
    curves = [Curve(f"{j} jobs", *_density(given[j].interarrival, edges)) for j in shown]
    yield Chart("5.8a", "gaps between arrivals", "time since the last arrival", "density", curves)
    curves = [Curve(f"{j} jobs", sizes, given[j].batch.pmf(sizes)) for j in shown]
    yield Chart("5.8b", "arriving batches", "batch size", "probability", curves)
    for letter, what, title in (
        ("a", "interarrival", "gaps between arrivals"),
        ("b", "batch", "arriving batches"),
    ):
        known = {j: each for j, each in given.items() if getattr(each, f"{what}_scv") is not None}
        means = [getattr(each, f"mean_{what}") for each in known.values()]
        spreads = [getattr(each, f"{what}_scv") for each in known.values()]
        curves = [measured("mean", list(known), means), Curve("scv", list(known), spreads)]
        yield Chart(f"5.9{letter}", title, "jobs found", "mean, and scv", curves)


@item("two queues, with and without a loop", *figures("5.11 5.12 5.14 5.15"))
def loops(effort: Effort) -> Outputs:
    yield (
        "Errors are against the job-driven simulator, and include the noise of both simulators. "
        "Without a loop the thesis finds the pdf-driven one closest. At the default effort we do "
        "not: it is no closer than the matched traffic."
    )
    levels = np.arange(41)
    for loop, charts in (
        (0.0, {"5.12": "q2"}),
        (0.5, {"5.14a": "q1", "5.14b": "q2"}),
        (0.95, {"5.15a": "q1", "5.15b": "q2"}),
    ):
        model = load("batch-loop", loop=loop)
        run = effort.simulate(model, 6e7 if loop > 0.9 else 2e7)
        answers = _answers(model) | {
            "pdf-driven": effort.simulate(model, 3e6, variant="pdf-driven")
        }
        if not loop:
            yield _lengths("5.11", "q2", answers, run, levels)
        for number, station in charts.items():
            truth = run[station].jobs.pmf(levels)
            curves = [
                Curve(name, levels, answer[station].jobs.pmf(levels) - truth, like=k)
                for k, (name, answer) in enumerate(answers.items())
                if name != "poisson"
            ]
            title = f"{station}, looping with probability {loop:g}"
            yield Chart(number, title, "jobs", "error in the probability", curves)


def _density(histogram: Any, edges: Array) -> tuple[Array, Array]:
    return (edges[1:] + edges[:-1]) / 2, np.diff(histogram.cdf(edges)) / np.diff(edges)


def _journey(
    number: str, title: str, answers: Mapping[str, Result], run: Result, longest: float
) -> Chart:
    times = np.linspace(0, longest, 201)[1:]
    curves = [
        Curve(name, times, each[SYSTEM].response.pdf(times)) for name, each in answers.items()
    ]
    density = _density(run[SYSTEM].response, np.linspace(0, longest, 41))
    curves.append(Curve("job-driven", *density, "points", like=BLACK))
    return Chart(number, title, "time in the network", "density", curves)


@item("times across a network", "section-5.11.1", *figures("5.16 5.17 5.18 5.19"))
def journeys(effort: Effort) -> Outputs:
    yield (
        "The entries are values of the printed density, 6/25 (exp(−t/5) − exp(−6t/5)). For "
        "figures 5.18 and 5.19 the text gives the outside rate as 1/20 and says that the load is "
        "as before, which with a loop of 9/10 needs 1/10. We keep the load."
    )
    model = _network({"rate": 0.8, "to": "q1"}, q1=_station(1, 0, "q2"), q2=_station(2, 0, {}))
    answers = {"poisson": solved(model, "poisson")}
    for time in 1, 5, 20:
        printed = f"{6 / 25 * (np.exp(-time / 5) - np.exp(-6 * time / 5)):.6f}"
        ours = float(answers["poisson"][SYSTEM].response.pdf(time))
        yield to_the_digit(f"density at t = {time}", printed, ours)
    yield _journey("5.16", "single jobs", answers, effort.simulate(model, 2e6), 25)

    for loop, charts in (0.0, {"5.17": 25}), (0.9, {"5.18": 40, "5.19": 300}):
        model = _network(
            {"rate": 1 - loop, "batch": {"geometric": 0.5}, "to": "q1"},
            q1=_station(2, 0.25, "q2"),
            q2=_station(2, 0.25, {"q1": loop}),
        )
        answers, run = _answers(model), effort.simulate(model, 1e7 if loop else 2e6)
        for number, longest in charts.items():
            title = f"batches, looping with probability {loop:g}"
            yield _journey(number, title, answers, run, longest)
