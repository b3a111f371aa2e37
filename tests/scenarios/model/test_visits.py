import math
import pickle

import pytest

import spectraq as sq
from scenarios.model.visits import VisitKey, VisitRoute

CPU, DISK, SPARE = map(VisitKey, ("cpu", "disk", "spare"))


@pytest.fixture
def network():
    return sq.load(
        {
            "parameters": {"back": 0.25},
            "sources": {
                "jobs": {"rate": 1, "to": "cpu"},
                "off": {"rate": 0, "to": ["spare", "disk"], "dispatch": "shortest-queue"},
                "faults": {"rate": 1, "to": "cpu", "kills": "head"},
            },
            "stations": {
                "cpu": {"service": {"rate": 3}, "to": {"disk": "2 * back"}, "patience_rate": 2},
                "disk": {
                    "service": {"rate": 4},
                    "to": {"cpu": 0.75},
                    "signals": {"disk": {"probability": "back", "kills": "tail"}},
                },
                "spare": {"service": {"rate": 5}, "to": "spare", "initial_jobs": 2},
            },
        }
    )


def test_entries_are_resolved(network):
    visits = network.visits
    assert visits["cpu", None].routes == (VisitRoute(0.5, DISK), VisitRoute(0.5))
    assert visits[DISK].routes == (VisitRoute(0.75, CPU), VisitRoute(0.25, DISK, "tail"))
    assert visits[DISK].successors == {CPU: 0.75}
    assert [visit.service[0].rate for visit in visits.values()] == [3, 4, 5]
    assert [visit.patience_rate for visit in visits.values()] == [2, None, None]
    assert [visit.initial_jobs for visit in visits.values()] == [0, 0, 2]


def test_sources_are_resolved(network):
    jobs, off, faults = network.visits.sources.values()
    assert jobs[:3] == ({CPU: 1.0}, None, True)
    assert faults[:3] == ({CPU: 1.0}, "head", True)
    assert list(off.routes) == [SPARE, DISK] and math.isnan(off.routes[DISK])
    assert not off.recurrent


def test_structure_follows_from_the_table(network):
    assert network.fed == network.draining == network.attacked == {"cpu", "disk"}
    assert network.downstream(["disk"]) == ["disk", "cpu"]
    assert not network.closed
    assert network.set({"sources.jobs.rate": 0}).closed


def test_rows_end_with_the_system(network):
    assert network.visits.index == {CPU: 0, DISK: 1, SPARE: 2}
    assert network.visits.rows == {CPU: 0, DISK: 1, SPARE: 2, ("system", None): 3}


def test_a_copy_has_a_table_of_its_own(network):
    assert network.visits is network.visits
    assert network.set(back=0.125).visits[CPU].successors == {DISK: 0.25}
    assert pickle.loads(pickle.dumps(network)).visits == network.visits
