import json
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import spectraq as sq
from analytic.auto.traits import traits_of
from validation.atlas.families import FAMILIES, chosen
from validation.atlas.summary import rows_of
from validation.atlas.trial import Answer, Examiner, Reference, Trial

POOLS = {"families": "one-pool", "parameters": {"servers": (2, 5)}, "seed": 3, "workers": 1}
LINES = {"families": "steady-times", "precision": 0.05, "completions": 10**6, "seed": 3}


@pytest.mark.parametrize("name", [name for name, f in FAMILIES.items() if "batch" in f.ranges])
def test_networks_are_stable_and_have_the_traits_drawn(name):
    family = FAMILIES[name]
    for number in 1, 2, 3:
        traits = traits_of(family.network(7, number))
        assert traits["load"] < 1
        for trait in {"stations", "feedback", "batch", "slowness", "load"} - (
            {"load"} if name in ("bursts-kills", "finite-buffers") else set()
        ):
            low, high = family.ranges[trait]
            assert 0.999 * low <= traits[trait] <= 1.001 * high, trait


@pytest.mark.parametrize("name", [name for name, f in FAMILIES.items() if "classes" in f.ranges])
def test_networks_with_classes_are_stable_and_within_their_ranges(name):
    family = FAMILIES[name]
    for number in 1, 2, 3:
        network = family.network(7, number)
        traits = traits_of(network)
        assert sq.check(network).run["stable"]
        assert 1 < traits["class_spread"] <= family.ranges["spread"][1]
        trait = "population" if network.closed else "load"
        low, high = family.ranges[trait]
        assert 0.999 * low <= traits[trait] <= 1.001 * high


def test_each_class_at_a_station_counts_in_the_worst_error():
    atlas = sq.atlas("closed-classes", ["amva"], networks=1, seed=1, workers=1)
    trial = atlas.trials["closed-classes"][1]
    exact = sq.solve(atlas.networks["closed-classes"][1], "product-form")["n1"]
    assert trial.reference.jobs["n1"] == pytest.approx(exact.mean_jobs)
    assert trial.reference.jobs["n1.c2"] == pytest.approx(exact["c2"].mean_jobs)
    assert trial.station_error("amva") >= abs(trial.errors("amva")["n1.c2"]) > 0


def test_chakkas_family_follows_his_recipe():
    for number in 1, 2, 3:
        network = FAMILIES["chakka"].network(1, number)
        assert all(0.1 <= source.rate <= 3 for source in network.sources.values())
        for name, station in network.stations.items():
            failure, repair = station.breakdowns.failure_rate, station.breakdowns.repair_rate
            assert 0.001 <= failure <= 0.01
            assert 1 <= repair / failure <= 10
            assert 0.499 <= sum(station.to.values()) <= 0.901
            assert name not in station.to
        assert 1 / 3 <= traits_of(network)["load"] <= 1 / 1.1


def test_a_network_depends_on_its_seed_and_number_alone():
    family = FAMILIES["batch-loops"]
    assert family.network(1, 2) == family.network(1, 2)
    assert family.network(1, 2).stations != family.network(2, 2).stations
    assert family.network(1, 2).stations != family.network(1, 3).stations


def test_a_setting_reaches_every_family_that_has_the_parameter():
    families = chosen((), {"load": "0.5:0.5", "stations": 4})
    assert [family.name for family in families] == [name for name in FAMILIES if name != "chakka"]
    traits = traits_of(families[0].network(1, 1))
    assert (traits["stations"], traits["load"]) == (4, pytest.approx(0.5, rel=1e-3))


def test_errors_are_those_of_solving_each_network():
    atlas = sq.atlas(methods="qna", networks=6, **POOLS)
    errors = [
        abs(sq.solve(n, "qna")["n1"].mean_jobs / sq.solve(n, "spectral")["n1"].mean_jobs - 1)
        for n in atlas.networks["one-pool"].values()
    ]
    row = atlas["one-pool", "qna"]
    assert [row.median, row.p90, row.worst] == pytest.approx(np.quantile(errors, [0.5, 0.9, 1]))
    assert atlas.worst("one-pool", "qna") == atlas.networks["one-pool"][np.argmax(errors) + 1]
    assert (row.answered, row.noise) == (6, 0)
    assert atlas.to_frame().loc[0, "p90"] == row.p90


def test_a_users_method_is_measured_and_its_refusals_and_failures_counted():
    def tenth_over(model):
        if model.title.startswith("one-pool 1,"):
            return None
        scale = 1.1 if not model.title.startswith("one-pool 2,") else 1 / 0
        return scale * sq.solve(model)["n1"].mean_jobs

    atlas = sq.atlas(methods=[tenth_over, "poisson"], networks=4, **POOLS)
    row = atlas["one-pool", "tenth_over"]
    assert (row.answered, row.refused, row.failed) == (2, 1, 1)
    assert [row.median, row.worst, row.bias] == pytest.approx([0.1] * 3)
    assert "ZeroDivisionError" in atlas.notes[0]
    assert atlas["one-pool", "poisson"].refused == 4


def test_a_method_that_repeats_another_gets_its_own_true_error():
    small = {"stations": 2, "load": 0.3}
    options = {"networks": 1, "parameters": small, "seed": 1, "workers": 1}
    both = sq.atlas("quick-repairs", ["weighted", "poisson"], **options)
    alone = sq.atlas("quick-repairs", "weighted", **options)["quick-repairs", "weighted"]
    assert (both["quick-repairs", "weighted"].same_as, alone.same_as) == ("poisson", None)
    assert both["quick-repairs", "weighted"].worst == pytest.approx(alone.worst)


def test_a_method_object_that_breaks_is_counted_and_the_run_goes_on():
    class Broken:
        name, kind = "broken", "approximate"

        def why_not(self, model):
            return None

        def solve(self, model):
            return model.stations["missing"]

    atlas = sq.atlas(methods=[Broken, "qna"], networks=1, **POOLS)
    assert (atlas["one-pool", "broken"].failed, atlas["one-pool", "qna"].answered) == (1, 1)
    assert "KeyError" in atlas.notes[0]


def test_a_slow_method_is_counted_and_not_run():
    row = sq.atlas(methods="reduced-rate", networks=2, patience=1e-9, **POOLS).rows[0]
    assert (row.slow, row.answered, row.median, row.rank) == (2, 0, None, None)


def test_an_unconverged_reference_never_counts(cli):
    done = cli("atlas --family chakka --networks 2 --completions 5000 --workers 1 --format json")
    saved = json.loads(done.out)
    assert done.status == 3
    assert {(r["answered"], r["unconverged"], r["worst"]) for r in saved["rows"]} == {(0, 2, None)}
    assert "did not converge on 2 of 2" in saved["notes"][0]


def test_a_method_gains_no_rank_by_answering_only_easy_networks():
    def trial(number, **jobs):
        answers = {
            name: Answer("answered", {"system": value}) if value else Answer("slow")
            for name, value in jobs.items()
        }
        return Trial("f", number, Reference("ctmc", {"system": 1.0}, {"system": 0.0}), answers)

    trials = [trial(n, choosy=1.05, steady=1.01) for n in range(1, 6)]
    trials += [trial(n, choosy=None, steady=1.5) for n in range(6, 12)]
    steady, choosy = rows_of("f", trials, ["choosy", "steady"])
    assert (steady.method, steady.rank, choosy.rank) == ("steady", 1, 2)
    assert steady.median > choosy.median


def test_methods_are_ordered_by_their_worst_station_and_keep_their_rank_in_the_total():
    def jobs(a, b):
        return {"a": a, "b": b, "system": a + b}

    reference = Reference("ctmc", jobs(1, 1), jobs(0, 0))
    answers = {
        "cancelling": Answer("answered", jobs(1.2, 0.8)),
        "even": Answer("answered", jobs(1.05, 1.05)),
        "total": Answer("answered", {"system": 2.02}),
    }
    rows = rows_of("f", [Trial("f", 1, reference, answers)], list(answers))
    ranks = [(row.method, row.station_rank, row.rank) for row in rows]
    assert ranks == [("even", 1, 3), ("cancelling", 2, 1), ("total", None, 2)]
    assert [row.station_worst for row in rows] == pytest.approx([0.05, 0.2, None])


@pytest.mark.parametrize(("total", "counts"), [(0.001, True), (0.05, False)])
def test_a_reference_runs_on_while_any_station_is_noisy(monkeypatch, total, counts):
    def noisy_station(network, completions, seed):
        return Reference("simulation", {}, {"n1": 0.1, "system": total}, True, completions, seed)

    monkeypatch.setattr("validation.atlas.trial._simulation", noisy_station)
    family = FAMILIES["steady-times"]
    reference = Examiner((), seed=1, patience=1)((family, 1)).reference
    assert (reference.completions, reference.converged) == (family.completions, counts)


def test_any_executor_gives_the_same_numbers():
    here = sq.atlas(methods="qna", networks=3, workers=1, **LINES)
    with ThreadPoolExecutor(2) as executor:
        there = sq.atlas(methods="qna", networks=3, executor=executor, **LINES)
    assert here.rows[0].answered
    assert 0 < here.rows[0].noise <= 0.1
    assert (there.rows, there.trials) == (here.rows, here.trials)


def test_the_worst_network_is_saved_with_the_command_that_repeats_its_reference(cli):
    done = cli(
        "atlas --family steady-times --networks 2 --method exponential --precision 0.05 --seed 3 "
        "--completions 1e6 --workers 1 --set stations=2:3 --worst bad --out a.json"
    )
    assert done.status == 0
    (row,) = json.loads(Path("a.json").read_text())["rows"]
    (path,) = Path("bad").iterdir()
    assert path.name == f"steady-times-{row['worst_network']}.toml"
    command = re.search(r"spectraq (.*)", path.read_text("utf-8"))[1]
    again = cli(f"{command.replace(path.name, str(path))} --workers 1 --out again.json")
    assert again.status == 0
    reference = sq.load_result("again.json")["system"].mean_jobs
    error = sq.solve(sq.load(path), "exponential")["system"].mean_jobs / reference - 1
    assert abs(error) == pytest.approx(row["worst"], rel=1e-9)


def test_the_table_names_every_method_once(cli):
    done = cli("atlas --family one-pool --networks 2 --set servers=10:12 --seed 1 --workers 1 -v")
    assert "one-pool: 2 of 2 networks count, all solved exactly" in done.out
    assert re.search(r"^geometric-tail +[\d.]+% +[\d.]+% +[\d.]+%", done.out, re.M)
    assert "mmpp" in done.out.partition("Refused them all")[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--family chaka", "Did you mean chakka?"),
        ("--set lode=0.5", "Did you mean load?"),
        ("--set load=1.2", "from 0.01 to 0.99"),
        ("--set load=0.9:0.5", "a range LOW:HIGH"),
        ("--set stations=2.5", "whole number"),
        ("--set scv=2", "cannot go with batches"),
        ("--family chakka --set load=0.5", "chakka has no parameter load"),
        ("--family chakka --set stations=1", "two or more stations"),
        ("--networks 0", "whole number of 1 or more"),
        ("--precision 0", "between 0 and 1"),
        ("--patience 0", "above 0"),
        ("--method auto", "single methods"),
        ("--option dept=1", "Did you mean depth?"),
        ("--worst taken/inside", "Cannot write in"),
        ("--family one-pool --networks 1 --method mmpp", "mmpp answered on no network"),
    ],
)
def test_bad_input_is_refused(cli, arguments, message):
    Path("taken").touch()
    done = cli(f"atlas {arguments}")
    assert done.status == 2
    assert message in done.err
