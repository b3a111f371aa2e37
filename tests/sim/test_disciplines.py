"""A station serves as its discipline says. These members exist only to try the interface."""

import math

import pytest

from sim.processes import station
from sim.processes.disciplines import FCFS
from tests.helpers.support import queue
from tests.sim.test_meanings import history, trace


class LastComeFirstServed(FCFS):
    def next(self):
        return self.waiting.pop()


class Preemptive(LastComeFirstServed):
    def victim(self, in_service, servers):
        overtaken = self.waiting and self.waiting[-1].ticket > in_service[0].ticket
        return in_service[0] if overtaken else None


class ProcessorSharing(FCFS):
    def max_in_service(self, servers):
        return math.inf

    def speed(self, jobs, servers):
        return servers / max(jobs, servers)


class FasterWithMoreJobs(FCFS):
    def speed(self, jobs, servers):
        return max(jobs, 1)


@pytest.mark.parametrize(
    ("discipline", "departures"),
    [
        (FCFS, [(7, 0), (13, 1), (19, 2)]),
        (LastComeFirstServed, [(7, 0), (13, 2), (19, 1)]),
        (Preemptive, [(9, 2), (14, 1), (19, 0)]),
        (ProcessorSharing, [(16.5, 0), (18.5, 1), (19, 2)]),
        (FasterWithMoreJobs, [(4, 0), (7, 1), (13, 2)]),
    ],
)
def test_jobs_of_length_6_that_arrive_at_times_1_2_and_3(discipline, departures, monkeypatch):
    monkeypatch.setattr(station, "discipline_at", lambda *_: discipline())
    model = queue(None, {"time": trace(6)}, {"jobs": {"interarrival": trace(1, 1, 1, 1000)}})
    served = history(model, "simpy", 100)
    assert served == [(pytest.approx(time), job) for time, job in departures]
