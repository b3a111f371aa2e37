"""Parts that leave their model, and the sub-models that methods make of them."""

import pytest

import spectraq as sq
from tests.helpers.support import queue, values

MODEL = sq.Network(
    parameters={"mu": 2.0, "repair": "mu / 4"},
    sources={"jobs": {"rate": 1.0, "to": "q"}},
    stations={
        "q": {
            "service": {"rate": "mu"},
            "breakdowns": {"failure_rate": 0.1, "repair_rate": "repair"},
        }
    },
)
STATION = MODEL.stations["q"]


def test_a_replaced_part_keeps_its_values_and_its_arithmetic():
    station = STATION.replace(servers="mu", breakdowns=STATION.breakdowns.replace(crews=1))
    assert (station.servers, station.nominal_rate, station.breakdowns.repair_rate) == (2, 4, 0.5)
    assert MODEL.replace(stations={"q": station}).set(mu=3).stations["q"].nominal_rate == 9


def test_a_replaced_part_may_name_a_parameter_that_is_yet_to_come():
    stations = {"q": STATION.replace(capacity="room")}
    model = MODEL.replace(parameters={**MODEL.parameters, "room": 5}, stations=stations)
    assert model.stations["q"].capacity == 5


def test_a_part_keeps_its_values_in_a_model_without_its_parameters():
    moved = sq.Network(sources=MODEL.sources, stations=MODEL.stations)
    assert moved.stations == MODEL.stations
    assert "mu" not in moved.to_toml()


def test_a_part_follows_the_parameters_of_its_new_model():
    parts = {"sources": MODEL.sources, "stations": MODEL.stations}
    assert sq.Network(parameters={"mu": 5, "repair": 1}, **parts).stations["q"].nominal_rate == 5
    with pytest.raises(sq.ScenarioError, match="repair is not in"):
        sq.Network(parameters={"mu": 5}, **parts)


def test_a_derived_part_is_not_held_to_the_rules_for_files():
    changes = {"failure_rate": None, "repair_rate": 1e-200}
    assert STATION.breakdowns.derive(**changes).time("repair").expectation == pytest.approx(1e200)
    with pytest.raises(sq.ScenarioError):
        STATION.breakdowns.replace(**changes)


def test_a_sub_model_does_not_look_for_its_file_again(tmp_path):
    (tmp_path / "times.csv").write_text("1\n3\n")
    time = {"distribution": "empirical", "file": str(tmp_path / "times.csv")}
    station = queue(0.1, {"time": time}).stations["q"]
    (tmp_path / "times.csv").unlink()
    assert station.derive(servers=2).nominal_rate == 1


def test_departures_from_mmc_are_poisson():
    """Burke's theorem."""
    model = sq.load("mmc")
    (source,) = model.sources.values()
    departures = sq.solve(model)["pool"].departures
    assert (departures.rate, departures.scv) == pytest.approx((source.rate, 1))


def test_negative_customers_beside_a_named_rate():
    """Gelenbe (1991): the load is 1 / (2 + 0.3)."""
    sources = {**MODEL.sources, "kills": {"rate": 0.3, "to": "q", "kills": "tail"}}
    model = MODEL.replace(sources=sources, stations={"q": {"service": {"rate": "mu"}}})
    assert sq.solve(model, "product-form")["q"].mean_jobs == pytest.approx(1 / 1.3)


def test_reduced_rate_with_named_rates():
    """The server is up for 5/6 of the time, so this is M/M/1 at load 0.6."""
    model = MODEL.set({"stations.q.breakdowns.only_when_busy": True})
    assert sq.solve(model, "reduced-rate")["q"].mean_jobs == pytest.approx(1.5)


def test_repair_order_with_named_rates():
    """On average 20/13 servers are up, and the one that is repaired first for 4/5 of the time."""
    servers = [{"service_rate": s, "failure_rate": "f", "repair_rate": 4} for s in ("3 * f", 1)]
    station = {"servers": servers, "breakdowns": {"crews": "f"}}
    ranking = sq.repair_order(MODEL.replace(parameters={"f": 1}, stations={"q": station}))
    assert ranking.best.value == pytest.approx(3 * 4 / 5 + (20 / 13 - 4 / 5))
    assert ranking.applied().set(f=2).stations["q"].servers[0].service_rate == 6


def test_a_repair_rate_of_zero_beside_a_global_repair():
    """Servers fail at 0.2 and all come back at 0.3, so each is up for 0.6 of the time."""
    failure = {"distribution": "exponential", "mean": 5}
    rules = {"failure_time": failure, "repair_rate": 0, "global_repair_rate": 0.3, "crews": 1}
    model = queue(0.5, 1, servers=3, breakdowns=rules)
    assert values(sq.check(model))["q.service_capacity"] == pytest.approx(1.8)
    for method in "auto", "qna", "exponential":
        assert sq.solve(model, method)["q"].availability == pytest.approx(0.6)


def test_a_closed_network_of_unlike_servers_with_a_timed_halt():
    """Each server of b is up for 1 / 1.1 of the time, whatever its jobs do."""
    servers = [{"service_rate": rate, "failure_rate": 0.1, "repair_rate": 1} for rate in (2, 1)]
    halt = {"coverage": 1, "reconfiguration_time": {"distribution": "deterministic", "mean": 0.2}}
    a = {"servers": servers, "breakdowns": halt, "initial_jobs": 3, "to": "b"}
    result = sq.solve(sq.Network(stations={"a": a, "b": {"servers": servers, "to": "a"}}))
    assert result["b"].availability == pytest.approx(1 / 1.1)
    assert result["a"].mean_jobs + result["b"].mean_jobs == pytest.approx(3)


def test_a_closed_network_with_no_jobs_can_be_saved_and_loaded():
    model = queue(None, to="q", initial_jobs=0)
    assert sq.load(model.to_dict()) == model
