"""Random models that have exact answers, and time scales up to a million apart."""

import numpy as np

import spectraq as sq
from tests.helpers.support import queue


def stiff_model(seed):
    rng = np.random.default_rng([2026, seed])
    return KINDS[seed % len(KINDS)](rng)


def _slow(rng):
    """A rate, against a service rate of 1."""
    return float(10 ** rng.uniform(-6, -0.5))


def _on_and_off(rng):
    """The rates into a state and out of it. It has up to a third of the time."""
    into = _slow(rng)
    return into, min(into * float(10 ** rng.uniform(0.3, 4)), 3.0)


def _buffer(rng, servers=1):
    return {"capacity": servers + int(rng.integers(3, 60))} if rng.random() < 0.4 else {}


def _long_tail(rng):
    slow = _slow(rng)
    rare = slow * float(10 ** rng.uniform(-3, -0.7))
    generator = [[-1, 0], [0, -slow]]
    return {"distribution": "phase-type", "initial": [1 - rare, rare], "generator": generator}


def unreliable(rng):
    servers, (failure, repair) = int(rng.integers(1, 5)), _on_and_off(rng)
    rules = {"failure_rate": failure, "repair_rate": repair * servers, "crews": 1}
    if rng.random() < 0.3:
        rules["only_when_busy"] = True
    if servers > 1 and rng.random() < 0.4:
        rules |= {"coverage": 0.99, "reconfiguration_rate": 1, "reboot_rate": repair}
    if rng.random() < 0.3:
        rules["global_failure_rate"] = max(failure / 100, 1e-6)
    load = rng.uniform(0.1, 0.45)
    return queue(load * servers, 1, servers=servers, breakdowns=rules, **_buffer(rng, servers))


def wearing_pool(rng):
    servers, failure = int(rng.integers(5, 30)), float(10 ** rng.uniform(-5, -2))
    working = servers * rng.uniform(0.5, 0.9)
    rules = {"failure_rate": failure, "repair_rate": failure * working, "crews": 1}
    if rng.random() < 0.3:
        rules["only_when_busy"] = True
    rate = working * rng.uniform(0.5, 1.1)
    return queue(rate, 1, servers=servers, capacity=2 * servers, breakdowns=rules)


def bursty(rng):
    (into, out), calm = _on_and_off(rng), rng.uniform(0.1, 0.4)
    burst = calm + min(rng.uniform(0.2, 4), 0.4 * (into + out) / into)
    if rng.random() < 0.5:
        source = {"d0": [[-into - calm, into], [out, -out - burst]], "d1": np.diag([calm, burst])}
        return queue(None, 1, {"jobs": source}, **_buffer(rng))
    source = {"environment": "e", "rate": [calm, burst]}
    chain = {"e": {"generator": [[0, into], [out, 0]]}}
    return queue(None, 1, {"jobs": source}, chain, **_buffer(rng))


def slow_service_phase(rng):
    (into, out), servers = _on_and_off(rng), int(rng.integers(1, 4))
    chain = {"e": {"generator": [[0, into], [out, 0]]}}
    service = {"rate": [1, float(10 ** rng.uniform(-3, -0.2))]}
    rate = servers * rng.uniform(0.1, 0.5)
    return queue(rate, service, None, chain, environment="e", servers=servers, **_buffer(rng, 3))


def long_tailed_time(rng):
    servers, time = int(rng.integers(1, 3)), _long_tail(rng)
    rate = servers * rng.uniform(0.1, 0.6)
    if rng.random() < 0.7:
        return queue(rate, {"time": time}, servers=servers, **_buffer(rng, servers))
    rules = {"failure_rate": float(10 ** rng.uniform(-3, -1)), "repair_time": time}
    return queue(rate, 1, servers=servers, breakdowns=rules, **_buffer(rng, servers))


def rare_batches(rng):
    rate, size = _slow(rng), float(10 ** rng.uniform(0.5, 4))
    batches = {"rate": rate, "batch": {"geometric": 1 - 1 / max(min(size, 0.3 / rate), 1.01)}}
    return queue(rng.uniform(0.1, 0.5), 1, {"batches": batches})


def heterogeneous(rng):
    servers = [
        dict(zip(["failure_rate", "repair_rate"], _on_and_off(rng), strict=True), service_rate=rate)
        for rate in rng.uniform(0.2, 2, rng.integers(2, 4))
    ]
    rules = {"crews": 1, "policy": str(rng.choice(["fcfs", "preemptive", "shared"]))}
    rate = rng.uniform(0.1, 0.4) * sum(server["service_rate"] for server in servers)
    return queue(rate, None, servers=servers, capacity=80, breakdowns=rules)


def downstream(rng):
    (failure, repair), rate = _on_and_off(rng), rng.uniform(0.1, 0.5)
    feeder = {"breakdowns": {"failure_rate": failure, "repair_rate": repair}, "capacity": 40}
    second = {"service": {"rate": rate / rng.uniform(0.3, 0.8)}, "capacity": 30}
    if rng.random() < 0.3:
        second["when_full"] = "block"
    stations = {"a": {"service": {"rate": 3}, "to": "b", **feeder}, "b": second}
    return sq.Network(sources={"jobs": {"rate": rate, "to": "a"}}, stations=stations)


def rare_route(rng):
    rare, slow = _on_and_off(rng)
    stations = {
        "a": {"service": {"rate": 1}, "initial_jobs": 5, "to": {"b": 1 - rare, "c": rare}},
        "b": {"service": {"rate": rng.uniform(0.5, 2)}, "to": "a"},
        "c": {"service": {"rate": slow}, "to": "a"},
    }
    return sq.Network(stations=stations)


def strip(rng):
    (into, out), up = _on_and_off(rng), rng.uniform(0.2, 0.55)
    lateral, down = [[0, into], [out, 0]], np.diag([1, rng.uniform(0, 0.6)])
    if rng.random() < 0.5:
        return sq.Strip(lateral=lateral, up=np.eye(2) * up, down=down)
    barrier = {level: {"up": np.eye(2) * up} for level in range(int(rng.integers(3, 14)))}
    return sq.Strip(lateral=lateral, up=np.eye(2) * 2, down=down, levels=barrier, capacity=25)


def terminals(rng):
    (failure, repair), (crash, restart) = _on_and_off(rng), _on_and_off(rng)
    pool = {"count": int(rng.integers(3, 15)), "think_rate": rng.uniform(0.05, 0.3)}
    return sq.Terminals(
        terminals=pool | {"failure_rate": failure, "repair_rate": repair},
        cpu={"service_rate": 1, "failure_rate": crash, "repair_rate": restart},
        repair={"crews": 1},
    )


KINDS = [
    unreliable,
    wearing_pool,
    bursty,
    slow_service_phase,
    long_tailed_time,
    rare_batches,
    heterogeneous,
    downstream,
    rare_route,
    strip,
    terminals,
    unreliable,
]
