"""The items against the papers, and the solvers that only they use against the main ones."""

from collections import Counter

import numpy as np
import pytest

import spectraq as sq
from analytic.servers.repair_order import RepairOrders
from validation.reproduce.catalogue import PAPERS, selected
from validation.reproduce.entries import Entry
from validation.reproduce.items import Effort
from validation.reproduce.papers.chakka_iteration import Substitution
from validation.reproduce.papers.chakka_poisson import random_network
from validation.reproduce.papers.chakka_repair import EveryOrder, random_stations


def entries(choice):
    (paper,) = selected([choice])
    found = [each for item in paper.items for each in item.make(Effort(scale=0.001))]
    return [each for each in found if isinstance(each, Entry)]


@pytest.mark.parametrize(
    ("choice", "agreeing", "others"),
    [
        ("chakka:table-5.1", 7, {}),
        ("zatschler:section-3.9", 12, {"1.11857e-5": "misprint", "0.7798059": "misprint"}),
        ("zatschler:4", 28, {"1.245": "misprint", "0.887580": "misprint", "0.5771171": "differs"}),
        ("sztrik:section-3", 4, {"6.51": "differs"}),
        ("lui:table-3.2", 4, {"4.7028e-8 to 4.7655e-8": "misprint"}),
        ("lui:5.3", 2, {"2.752649 to 2.867803": "misprint", "2.760358 to 2.790852": "misprint"}),
    ],
)
def test_only_the_known_values_disagree(choice, agreeing, others):
    found = entries(choice)
    assert {e.printed: e.verdict for e in found if e.verdict != "agrees"} == others
    assert sum(e.verdict == "agrees" for e in found) == agreeing


def test_a_network_table_agrees_in_every_analytic_column():
    assert Counter(e.verdict for e in entries("chakka:table-8.1")) == {
        "agrees": 36,
        "undecided": 12,
    }


def test_the_terminal_tables_are_shown_as_misprints():
    (entry,) = (e for e in entries("sztrik:table-1") if e.printed == "5.3559")
    assert (entry.verdict, round(entry.value, 4)) == ("misprint", 5.6095)


def test_the_printed_density_peaks_where_we_say():
    """Zatschler's own F(t) of section 4.4, with none of our solvers."""
    t = np.linspace(0.5, 2, 1501)
    rates, weights = np.array([0.189873, 7 / 6, 2.29820]), [-0.900988, 0.0571398, 0.000251995]
    density = np.exp(-np.outer(t, rates)) @ (-rates * weights)
    assert t[density.argmax()] == pytest.approx(0.900)


def test_substitution_stops_where_the_thesis_says():
    substitution = Substitution(sq.load("multiprocessor", arrival_rate=6.0))
    assert substitution.until(1e-6) == (670, pytest.approx(50.3726795846, abs=1e-9))
    needed = substitution.needed(0.01)
    assert substitution.after(needed - 1) < 0.99 * substitution.exact <= substitution.after(needed)


@pytest.mark.parametrize("crews", [1, 2])
def test_all_orders_at_once_are_the_capacities_of_repair_order(crews):
    station, every = next(random_stations(4, 4, crews, seed=1)), EveryOrder(4, crews)
    one_by_one = RepairOrders(station.replace(breakdowns={"crews": crews, "policy": "preemptive"}))
    expected = [one_by_one.capacity(order) for order in every.orders]
    assert every.capacities(station) == pytest.approx(expected, rel=1e-9)


def test_random_networks_have_the_loads_of_the_text():
    result = sq.check(random_network(15, np.random.default_rng(1)))
    assert all(1.1 < 1 / result[f"n{k}"].load < 3 for k in range(1, 16))


@pytest.mark.parametrize(
    ("key", "kind", "counts"),
    [
        ("chakka", "figure", {3: 14, 4: 2, 5: 5, 6: 10, 7: 3, 8: 16}),
        ("chakka", "table", {5: 2, 6: 1, 8: 5}),
        ("zatschler", "figure", {2: 6, 3: 13, 4: 4, 5: 19, "A": 1}),
        ("lui", "figure", {2: 2, 3: 16, 4: 3, 5: 8}),
        ("lui", "table", {3: 5, 4: 2, 5: 3}),
        ("sztrik", "table", {None: 4}),
        ("reddy", "figure", {None: 8}),
    ],
)
def test_every_table_and_figure_is_accounted_for_once(key, kind, counts):
    groups = [*(item.labels for item in PAPERS[key].items), *PAPERS[key].omitted]
    listed = [label for group in groups for label in group if label.startswith(kind)]
    printed = [
        f"{kind}-{chapter}.{k}" if chapter else f"{kind}-{k}"
        for chapter, count in counts.items()
        for k in range(1, count + 1)
    ]
    assert sorted(listed) == sorted(printed)


@pytest.mark.study
def test_the_whole_run(tmp_path):
    result = sq.reproduce(out=tmp_path)
    assert result.notes == []
    for paper in result.papers:
        for item, outcome in result.of(paper):
            drawn = {f"figure-{drawing.number.rstrip('ab')}" for drawing in outcome.drawings}
            assert drawn == {label for label in item.labels if label.startswith("figure")}
    exact = [row for row in result.rows if row["paper"] == "chakka" and row["low"] is None]
    assert len(exact) == 193
    assert {row["verdict"] for row in exact} == {"agrees"}
    assert {row["paper"] for row in result.rows if row["verdict"] == "misprint"} == (
        PAPERS.keys() - {"chakka"}
    )
