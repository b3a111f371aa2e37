import json
import shlex

import pytest

import spectraq as sq
from analytic.auto import atlas_ranks
from analytic.auto.choose import why_skip
from analytic.auto.traits import traits_of
from analytic.registry import METHODS
from tests.helpers.support import ROOT, queue
from tests.helpers.times import time
from validation.atlas import publish
from validation.atlas.families import FAMILIES, chosen
from validation.atlas.summary import MIN_TO_RANK

LOGNORMAL = time("lognormal", 1, scv=2)
REGIONS = {region.name: region for region in atlas_ranks.regions()}


def drawn(family, **ranges):
    return chosen([family], ranges)[0].network(seed=50, number=1)


def region_of(network):
    names = [k for k, m in METHODS.items() if m.kind == "approximate" and not why_skip(m, network)]
    return atlas_ranks.region_of(network, names)


def test_the_ranks_cover_every_family_and_every_approximation():
    assert list(REGIONS) == list(FAMILIES)
    assert all(region.counted >= MIN_TO_RANK for region in REGIONS.values())
    ranked = {m for region in REGIONS.values() for m, r in region.records.items() if r.station_rank}
    approximations = {name for name, method in METHODS.items() if method.kind == "approximate"}
    assert ranked == approximations


def test_the_ranks_table_is_that_of_the_ranks():
    assert f"\n\n{publish.ranks_table(atlas_ranks.regions())}\n" in publish.PAGE.read_text("utf-8")


def test_publishing_an_atlas_gives_auto_its_numbers(tmp_path, monkeypatch):
    atlas = sq.atlas("one-pool", networks=2, parameters={"servers": 3}, seed=1, workers=1)
    earlier, saved, page = tmp_path / "earlier.json", tmp_path / "atlas.json", tmp_path / "atlas.md"
    earlier.write_text(
        sq.atlas("one-pool", "qna", networks=1, parameters={"servers": 2}, seed=2).to_json()
    )
    saved.write_text(atlas.to_json())
    page.write_text(publish.PAGE.read_text("utf-8"), "utf-8")
    monkeypatch.setattr(atlas_ranks, "FILE", tmp_path / "atlas_ranks.json")
    monkeypatch.setattr(atlas_ranks, "regions", atlas_ranks.cache(atlas_ranks.regions.__wrapped__))
    monkeypatch.setattr(publish, "PAGE", page)
    publish.main(earlier, saved)
    (region,) = atlas_ranks.regions()
    assert region.records["qna"].p90 == pytest.approx(atlas["one-pool", "qna"].p90, rel=1e-3)
    assert "| `one-pool` | 2 of 2 |" in page.read_text("utf-8")
    assert region.seed == 1


def test_an_atlas_without_ranks_by_station_is_not_published():
    with pytest.raises(SystemExit, match="Run that atlas again"):
        publish.main(ROOT / "tests" / "saved" / "atlas.json")


def test_traits_of_a_network_worked_by_hand():
    # Jobs reach n3 at 0.5 / (1 - 0.5) = 1, and so does n1, which serves 5 for 2/3 of the time.
    expected = {"stations": 3, "servers": 1, "load": 0.3, "feedback": 0.5, "batch": 1}
    expected |= {"slowness": 5 / 0.002, "scv": 1, "scv_spread": 1, "arrival_scv": 1}
    expected |= {"downtime": 0.4, "bursts": 1, "buffer": 0, "kills": 0}
    expected |= {"population": 0, "class_spread": 1}
    assert traits_of(sq.load("unreliable-feedback")) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("family", "ranges"),
    [
        ("chakka", {}),
        ("long-repairs", {"stations": 10}),
        ("repair-loops", {"feedback": 0.6, "slowness": 20}),
        ("large-batches", {"batch": 6}),
        ("batch-repairs", {}),
        ("bursts", {}),
        ("bursts-kills", {}),
        ("finite-buffers", {}),
        ("variable-times", {"scv": 4}),
        ("one-general", {}),
        ("closed-classes", {}),
        ("closed-fcfs", {}),
        ("open-priorities", {}),
    ],
)
def test_a_fresh_network_is_placed_in_its_own_family(family, ranges):
    assert region_of(drawn(family, **ranges)).name == family


def test_auto_takes_the_next_best_method_of_the_family_and_quotes_its_errors(without_galerkin):
    network = drawn("large-batches", stations=5, batch=6, load=0.7)
    result = sq.solve(network, percentiles=False)
    record = REGIONS["large-batches"].records[result.method]
    assert record.station_rank == 2
    assert result.notes[0] == f"auto chose {result.method}, an approximation."
    assert f"{record.median:.1%} in the total" in result.notes[1]
    assert f"{record.p90:.1%} at the 90th percentile" in result.notes[1]
    assert "outside" not in result.notes[1]
    assert why_skip(METHODS[result.method], network) is None


def test_auto_follows_the_ranks_when_they_change(monkeypatch, without_galerkin):
    region = REGIONS["large-batches"]
    records = {
        k: r._replace(station_rank=1 if k == "qna" else 2) for k, r in region.records.items()
    }
    changed = atlas_ranks.Region(**vars(region) | {"records": records})
    monkeypatch.setattr(atlas_ranks, "regions", lambda: (changed,))
    network = drawn("large-batches", stations=5, batch=6, load=0.7)
    assert sq.solve(network).method == "qna"
    assert sq.solve(network, percentiles=True)["n1"].response_p95 > 0


def test_auto_says_when_a_model_is_outside_the_atlas(without_galerkin):
    network = drawn("large-batches", stations=5, load=0.97, buffer=500)
    note = sq.solve(network, percentiles=False).notes[1]
    assert "outside what the atlas covers: it has a finite capacity" in note
    assert "its highest load is above" in note
    assert "%" not in note


def two_servers(service, arrivals=None, load=0.6, servers=2):
    source = arrivals or time("exponential", 1)
    service = {**service, "mean": load * servers}
    return queue(None, {"time": service}, {"jobs": {"interarrival": source}}, servers=servers)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (two_servers(time("pareto", 1, scv=2)), "it has pareto service times"),
        (two_servers(time("deterministic", 1)), "it has deterministic service times"),
        (two_servers(LOGNORMAL, time("pareto", 1, scv=2)), "it has pareto interarrival times"),
        (two_servers(LOGNORMAL, time("lognormal", 1, scv=6)), "interarrival time's scv is above"),
        (two_servers(time("lognormal", 1, scv=20)), "service time's scv is above"),
        (two_servers(LOGNORMAL, load=0.95), "highest load is above"),
        (two_servers(LOGNORMAL, servers=12), "number of servers is above"),
    ],
)
def test_no_error_is_quoted_for_a_model_unlike_those_measured(model, reason):
    note = atlas_ranks.typical_error(model, region_of(model), "phase-fit")
    assert note.startswith("The error of phase-fit is unknown.")
    assert reason in note
    assert "%" not in note


def test_an_error_is_quoted_for_a_model_like_those_measured(without_galerkin):
    assert sq.solve(two_servers(LOGNORMAL)).notes[1].startswith("Typical error of phase-fit")


def test_the_burstiness_of_a_source_worked_by_hand():
    """Rates 1 ± d that switch at rate r have the index of dispersion 1 + d² / r."""
    assert traits_of(drawn("bursts", bursts=10))["bursts"] == pytest.approx(1 + 0.8**2 * 10)


@pytest.mark.parametrize(
    ("words", "sets"),
    [
        (["solve"], []),
        (
            ["sweep", "--workers", "1", "--vary", "stations.q.servers=3,4"],
            ["--set", "stations.q.servers=3"],
        ),
    ],
)
def test_the_note_gives_the_command_that_measures_the_error(
    words, sets, tmp_path, cli, without_galerkin
):
    path = tmp_path / "my shop.toml"
    path.write_text(two_servers(time("pareto", 1, scv=2)).to_toml())
    given = [str(path), "--set", "stations.q.service.time.mean=1.1"]
    done = cli(shlex.join([*words, *given, "--format", "json"]))
    notes = " ".join(json.loads(done.out)["notes"])
    assert shlex.split(notes.split("`")[1]) == [
        "spectraq",
        "compare",
        *given,
        *sets,
        "--method",
        "phase-fit",
    ]


@pytest.mark.study
def test_the_quoted_errors_hold_on_fresh_networks():
    """The 90th percentile of 10 should cover 56 of 68. Under 48 has a probability below 0.01.

    galerkin is left out, as its errors are far below the noise of these references.
    """
    families = [name for name in FAMILIES if name != "chakka"]
    methods = [k for k, m in METHODS.items() if m.kind == "approximate" and k != "galerkin"]
    atlas, within = sq.atlas(families, methods, networks=4, seed=2), 0
    for family in families:
        for number, trial in atlas.trials[family].items():
            region = region_of(atlas.networks[family][number])
            if answering := [method for method, answer in trial.answers.items() if answer.jobs]:
                best = min(answering, key=region.rank)
                excess = abs(trial.error(best)) - trial.reference.noise["system"]
                within += excess <= region.records[best].p90
    assert within >= 48


def test_a_quick_exact_method_still_comes_first():
    result = sq.solve(drawn("small-batches", stations=2, load=0.3))
    assert result.kind == "exact"
    assert not any("atlas" in note for note in result.notes)


def test_a_refusal_suggests_five_methods_at_most():
    with pytest.raises(sq.NotApplicableError, match=r"Use (\S+, ){5}or simulate"):
        sq.solve(sq.load("unreliable-feedback"), "product-form")
