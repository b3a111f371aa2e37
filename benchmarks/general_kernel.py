"""The compiled engine with classes and flow control: beside LINE, and as a model grows.

Every figure is in processor time, on one core.
"""

from functools import partial

import spectraq as sq
from benchmarks.beside_line import beside_line
from benchmarks.engines import speeds
from benchmarks.harness import Figure, cpu_timed

SCALING_COMPLETIONS = 8_000_000

#: For each class: its population, its rates of thinking and at the CPU, and its share for the disk.
WORKLOADS = {"browse": (6, 0.25, 5.0, 0.6), "report": (2, 0.1, 1.5, 0.8)}
DISK_RATE = 4.0
CLASS_RATE, FORK_RATE, FLEET_LOAD = 0.4, 0.7, 0.8


def two_workloads():
    classes, users, cpu = {}, {}, {}
    for name, (population, thinking, rate, to_disk) in WORKLOADS.items():
        classes[name] = {"population": population, "start": "users"}
        users[name] = {"service": {"rate": thinking}}
        cpu[name] = {"service": {"rate": rate}, "to": {"disk": to_disk, "users": 1 - to_disk}}
    stations = {
        "users": {"servers": "infinite", "classes": users, "to": "q"},
        "q": {"discipline": "ps", "classes": cpu},
        "disk": {"service": {"rate": DISK_RATE}, "to": "q"},
    }
    return sq.Network(classes=classes, stations=stations)


def priority_queue():
    classes = {"high": {"priority": 1}, "low": {"priority": 2}}
    sources = {name: {"class": name, "rate": CLASS_RATE, "to": "q"} for name in classes}
    station = {"discipline": "priority", "service": {"rate": 1}}
    return sq.Network(classes=classes, sources=sources, stations={"q": station})


def fork_join():
    disk = {"service": {"rate": 1}, "to": "merge"}
    return sq.Network(
        sources={"requests": {"rate": FORK_RATE, "to": "split"}},
        forks={"split": {"to": ["q", "other"], "join": "merge"}},
        joins={"merge": {}},
        stations={"q": disk, "other": disk},
    )


def shared_processor(jobs):
    station = {"discipline": "ps", "service": {"rate": 1}, "to": "q"}
    return sq.Network(classes={"all": {"population": jobs, "start": "q"}}, stations={"q": station})


def fleet(copies):
    jobs = {"rate": FLEET_LOAD * copies, "to": "q", "dispatch": "shortest-of-two"}
    station = {"copies": copies, "service": {"rate": 1}}
    return sq.Network(sources={"jobs": jobs}, stations={"q": station})


def _workloads_in_line(line, model, routing):
    cpu = line.Queue(model, "q", line.SchedStrategy.PS)
    users, disk = line.Delay(model, "users"), line.Queue(model, "disk", line.SchedStrategy.FCFS)
    for name, (population, thinking, rate, to_disk) in WORKLOADS.items():
        jobs = line.ClosedClass(model, name, population, users)
        for station, own_rate in (users, thinking), (cpu, rate), (disk, DISK_RATE):
            station.setService(jobs, line.Exp(own_rate))
        routing[jobs] = [(users, cpu, 1), (cpu, disk, to_disk), (cpu, users, 1 - to_disk)]
        routing[jobs] += [(disk, cpu, 1)]


def _priorities_in_line(line, model, routing):
    queue = line.Queue(model, "q", line.SchedStrategy.HOL)
    source, sink = line.Source(model, "source"), line.Sink(model, "sink")
    for priority, name in enumerate(["high", "low"]):
        jobs = line.OpenClass(model, name, priority)
        source.setArrival(jobs, line.Exp(CLASS_RATE))
        queue.setService(jobs, line.Exp(1))
        routing[jobs] = [(source, queue, 1), (queue, sink, 1)]


def _fork_join_in_line(line, model, routing):
    disks = [line.Queue(model, name, line.SchedStrategy.FCFS) for name in ("q", "other")]
    source, sink = line.Source(model, "source"), line.Sink(model, "sink")
    fork = line.Fork(model, "split")
    join, jobs = line.Join(model, "merge", fork), line.OpenClass(model, "requests")
    source.setArrival(jobs, line.Exp(FORK_RATE))
    routing[jobs] = [(source, fork, 1), (join, sink, 1)]
    for disk in disks:
        disk.setService(jobs, line.Exp(1))
        routing[jobs] += [(fork, disk, 1), (disk, join, 1)]


def _events(model):
    result = sq.simulate(model, completions=SCALING_COMPLETIONS, workers=1, seed=1)
    return result.run["events"], result["q"].utilization


def run():
    load, workloads = 2 * CLASS_RATE, two_workloads()
    for name, model, build, exact, target in [
        ("two workloads", workloads, _workloads_in_line, sq.solve(workloads)["q"].mean_jobs, 5),
        ("priority queue", priority_queue(), _priorities_in_line, load / (1 - load), 5),
        ("fork and join", fork_join(), _fork_join_in_line, FORK_RATE / (1 - FORK_RATE), 4),
    ]:
        yield from beside_line(name, model, build, exact, target)

    for name, model, busy in [
        ("jobs that share a processor", shared_processor, 1.0),
        ("copies under shortest-of-two", fleet, FLEET_LOAD),
    ]:
        runs = {size: partial(_events, model(size)) for size in (10, 1000)}
        rate = speeds({size: (work, busy, 0.02) for size, work in runs.items()}, cpu_timed)
        yield Figure(f"cost per event, 1,000 {name} / 10", rate[10] / rate[1000], "x", "at most", 3)
