"""`product-form` against the whole Markov chain, on random networks with classes."""

import numpy as np
import pytest

import spectraq as sq
from tests.helpers.class_networks import rate


def random_bcmp(seed):
    """Two closed classes that may switch, and for odd seeds an open one at the second station."""
    rng, names = np.random.default_rng(seed), ["s0", "s1", "s2"]
    mixed, switching = seed % 2, rng.random() < 0.5
    classes = {
        c: {"population": int(rng.integers(1, 3)), "start": str(rng.choice(names))} for c in "ab"
    }
    stations = {}
    for i, name in enumerate(names):
        kind = str(rng.choice(["ps", "infinite", "lcfs-preemptive", "fcfs", "lcfs", "random"]))
        if mixed and i == 1:
            kind = str(rng.choice(["ps", "random", "infinite"]))
        station = {"servers": "infinite"} if kind == "infinite" else {"discipline": kind}
        if kind not in ("infinite", "lcfs-preemptive"):
            station["servers"] = int(rng.integers(1, 3))
        if rng.random() < 0.4:
            station["speed"] = rng.uniform(0.8, 1.5, 3).tolist()
        common, station["classes"] = rng.uniform(1, 3), {}
        for own, other in "ab", "ba":
            p = rng.uniform(0.1, 0.6)
            aside = {str(rng.choice(names)): {other if switching else own: p}}
            onward = names[(i + 1) % 3]
            aside.setdefault(onward, {})
            aside[onward][own] = aside[onward].get(own, 0) + 1 - p
            speed = common if kind in ("fcfs", "lcfs", "random") else rng.uniform(1, 3)
            station["classes"][own] = rate(speed, to=aside)
        if mixed and i == 1:
            station["classes"]["web"] = rate(common, to={name: 0.2})
        stations[name] = station
    if not mixed:
        return sq.Network(classes=classes, stations=stations)
    web = {"class": "web", "rate": rng.uniform(0.1, 0.3), "to": "s1"}
    return sq.Network(classes=classes | {"web": {}}, sources={"web": web}, stations=stations)


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.study) for seed in range(4, 60))]
)
def test_every_metric_that_both_give_agrees(seed):
    model = random_bcmp(seed)
    found = {row.key: row.value for row in sq.solve(model, "product-form").rows}
    chain = {row.key: row.value for row in sq.solve(model, "ctmc", tolerance=1e-10).rows}
    known = {key: value for key, value in chain.items() if value is not None}
    assert {key: found[key] for key in known} == pytest.approx(known, rel=1e-7, abs=1e-9)
