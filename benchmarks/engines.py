"""Both engines beside their peers, and how the compiled one scales."""

import statistics
from functools import partial

import numpy as np

import spectraq as sq
from benchmarks import peers
from benchmarks.harness import Figure, in_own_process, require_close, timed

ROUNDS = 5


def ours(model, completions, engine="compiled", workers=1):
    result = sq.simulate(model, engine=engine, completions=completions, workers=workers, seed=1)
    return result.run["completions"], result["system"].mean_response


def speeds(contenders, timer=timed):
    """Completions a second. The contenders take turns, so that all meet the same machine."""
    seen = {name: [] for name in contenders}
    for _ in range(ROUNDS):
        for name, (work, expected, tolerance) in contenders.items():
            seconds, (completions, response) = timer(work)
            require_close(name, response, expected, tolerance)
            seen[name].append(completions / seconds)
    return {name: statistics.median(rates) for name, rates in seen.items()}


def ring(stations):
    """Every station is M/M/1 at load 0.8, and sends half of its jobs to two others."""
    names = [f"s{i}" for i in range(stations)]
    rng = np.random.default_rng(1)
    far = rng.permutation(stations)
    table = {name: {"service": {"rate": 1}, "to": {}} for name in names}
    for i, name in enumerate(names):
        for target in names[(i + 1) % stations], names[far[i]]:
            table[name]["to"][target] = table[name]["to"].get(target, 0) + 0.25
    jobs = {"rate": 0.4 * stations, "to": dict.fromkeys(names, 1 / stations)}
    return sq.Network(sources={"jobs": jobs}, stations=table)


def seconds_per_event(stations):
    """What a longer run adds, so that analysing the stations' results does not count as events."""
    short, long = (
        sq.simulate(ring(stations), completions=completions, workers=1, seed=1)
        for completions in (30_000_000, 180_000_000)
    )
    require_close("ring", long["system"].mean_jobs, 4 * stations, 0.02)
    return (long.run["seconds"] - short.run["seconds"]) / (long.run["events"] - short.run["events"])


def run():
    jackson, exact = sq.load("jackson"), peers.MEAN_RESPONSE
    times = [{"distribution": "lognormal", "mean": 1 / r, "scv": 1} for r in peers.SERVICE_RATES]
    lognormal = jackson.set(
        {f"stations.{n}.service": {"time": t} for n, t in zip("abc", times, strict=True)}
    )
    ours(jackson, 1000)
    contenders = {
        "compiled": (partial(ours, jackson, 30_000_000), exact, 0.02),
        "compiled, two workers": (partial(ours, jackson, 60_000_000, workers=2), exact, 0.02),
        "compiled, lognormal": (partial(ours, lognormal, 16_000_000), exact, 0.05),
        "SimPy engine": (partial(ours, jackson, 150_000, "simpy"), exact, 0.15),
        "plain SimPy": (partial(peers.plain_simpy, 150_000), exact, 0.15),
        "Ciw": (partial(peers.ciw, 100_000), exact, 0.15),
    }
    if peers.line_has_its_simulator():
        contenders["LINE"] = (partial(peers.line, 5_000_000), exact, 0.03)
    rate = speeds(contenders)
    for name, value in rate.items():
        yield Figure(name, value / 1e6, "M/s")
    for top, bottom, target in [
        ("compiled", "plain SimPy", 70),
        ("compiled", "Ciw", 250),
        ("compiled", "LINE", 10),
        ("SimPy engine", "Ciw", 1.5),
        ("compiled, two workers", "compiled", 1.7),
        ("compiled, lognormal", "compiled", 0.5),
    ]:
        if bottom in rate:
            yield Figure(f"{top} / {bottom}", rate[top] / rate[bottom], "x", "at least", target)

    cost = seconds_per_event(1000) / seconds_per_event(10)
    yield Figure("cost per event, 1,000 stations / 10", cost, "x", "at most", 2.5)

    slow = sq.load("unreliable-feedback", fragility=0.1)
    runs = [sq.simulate(slow, precision=0.02, seed=seed).run for seed in range(3)]
    assert all(each["converged"] for each in runs)
    yield Figure(
        "unreliable-feedback, fragility 0.1, to 2%", np.mean([r["seconds"] for r in runs]), "s"
    )

    peaks = [
        in_own_process(f"sq.simulate('jackson', completions={events * 4.8 / 5.8:.0f})").peak_bytes
        for events in (1e7, 1e9)
    ]
    yield Figure("peak memory, 1e9 events / 1e7", peaks[1] / peaks[0], "x", "at most", 1.1)
