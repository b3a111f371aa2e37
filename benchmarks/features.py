"""The compiled engine beside LINE on breakdowns, batches and general times.

Each model is one queue, which both tools state directly, and whose mean number of jobs has a
formula. Every figure is in processor time, on one core.
"""

import math

import spectraq as sq
from benchmarks.beside_line import beside_line

LOAD = 0.7
FAILURE_RATE, REPAIR_RATE = 0.05, 0.45
AVAILABILITY = REPAIR_RATE / (FAILURE_RATE + REPAIR_RATE)
MEAN_BATCH = 3
SERVICE_SCV = 2


def queue(source, **station):
    return sq.Network(sources={"jobs": {**source, "to": "q"}}, stations={"q": station})


def _queue_in_line(line, model, routing, arrival_rate, service):
    station = line.Queue(model, "q", line.SchedStrategy.FCFS)
    source, sink = line.Source(model, "source"), line.Sink(model, "sink")
    jobs = line.OpenClass(model, "jobs")
    source.setArrival(jobs, line.Exp(arrival_rate))
    station.setService(jobs, service)
    routing[jobs] = [(source, station, 1), (station, sink, 1)]
    return source, jobs, station


def breakdowns():
    """M/M/1 whose server fails whether busy or idle (White and Christie 1958)."""
    rate = LOAD * AVAILABILITY

    def in_line(line, model, routing):
        *_, station = _queue_in_line(line, model, routing, rate, line.Exp(1))
        station.set_breakdown(line.Exp(FAILURE_RATE), line.Exp(REPAIR_RATE))

    rates = {"failure_rate": FAILURE_RATE, "repair_rate": REPAIR_RATE}
    exact = (LOAD + rate * (1 - AVAILABILITY) / REPAIR_RATE) / (1 - LOAD)
    return queue({"rate": rate}, service={"rate": 1}, breakdowns=rates), in_line, exact


def batches():
    """M/M/1 with Poisson batches of geometric size."""
    rate = LOAD / MEAN_BATCH

    def in_line(line, model, routing):
        source, jobs, _ = _queue_in_line(line, model, routing, rate, line.Exp(1))
        source.set_arrival_batch(jobs, line.Geometric(1 / MEAN_BATCH))

    source = {"rate": rate, "batch": {"geometric": 1 - 1 / MEAN_BATCH}}
    return queue(source, service={"rate": 1}), in_line, MEAN_BATCH * LOAD / (1 - LOAD)


def general_times():
    """M/G/1 with lognormal service, by the formula of Pollaczek and Khinchine."""
    variance = math.log(1 + SERVICE_SCV)

    def in_line(line, model, routing):
        service = line.Lognormal(-variance / 2, math.sqrt(variance))
        _queue_in_line(line, model, routing, LOAD, service)

    time = {"distribution": "lognormal", "mean": 1, "scv": SERVICE_SCV}
    exact = LOAD + LOAD**2 * (1 + SERVICE_SCV) / (2 * (1 - LOAD))
    return queue({"rate": LOAD}, service={"time": time}), in_line, exact


def run():
    yield from beside_line("breakdowns", *breakdowns())
    yield from beside_line("batches", *batches())
    yield from beside_line("general times", *general_times())
