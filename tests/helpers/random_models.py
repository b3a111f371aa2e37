"""Seeded random stations and small networks, over every Markovian feature."""

import numpy as np

import spectraq as sq
from analytic.load.stability import station_loads

RULES = ["tail", "tail-safe", "head"]
POLICIES = ["fcfs", "preemptive", "non-preemptive", "shared", "random"]


class Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        #: Streams often share this geometric ratio, exactly or nearly.
        self.ratio = self.between(0.1, 0.6)

    def between(self, low, high):
        return float(self.rng.uniform(low, high))

    def chance(self, probability):
        return self.rng.random() < probability

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def geometric(self):
        near = self.ratio + self.pick(1e-13, 1e-9, 1e-5)
        return self.pick(self.ratio, self.ratio, near, self.between(0, 0.7), 0.0)

    def batch(self, phases=1):
        pmf = self.rng.dirichlet(np.ones(3)).tolist()
        ratios = [self.geometric() for _ in range(phases)] if phases > 1 else self.geometric()
        sized = [2, 3, {"pmf": pmf}, {"pmf": [pmf[0], 0, 0, 1 - pmf[0]]}]
        return self.pick(1, 1, self.pick(*sized), {"geometric": ratios})

    def stream(self, scale, phases=1, batches=True):
        """With phases, the rate is zero in some, but never in the last."""
        rates = [scale * self.between(0.3, 1.5) for _ in range(phases)]
        rates[:-1] = [rate * self.pick(0, 1, 1) for rate in rates[:-1]]
        batch = self.batch(phases) if batches else 1
        return {"rate": rates if phases > 1 else rates[0], "batch": batch}

    def environment(self, phases):
        rates = self.rng.uniform(0.1, 1, (phases, phases)) * self.rng.integers(0, 2, (phases,) * 2)
        rates += np.roll(np.eye(phases), 1, axis=1) * self.between(0.2, 1)
        np.fill_diagonal(rates, 0)
        return {"generator": rates.tolist()}

    def breakdowns(self, servers, unlike=False):
        rules = {}
        if not unlike:
            rules = {"failure_rate": self.between(0.02, 0.3), "repair_rate": self.between(0.4, 2)}
        optional = [
            {"crews": self.pick(1, 1, 2)},
            {"only_when_busy": True},
            {"global_failure_rate": self.between(0.01, 0.15)},
            {"global_repair_rate": self.between(0.1, 1)},
            {"coverage": self.pick(0, 0.7, 1), "reconfiguration_rate": 3, "reboot_rate": 0.8},
            {"initial_broken": self.pick(1, servers)},
        ]
        for keys in optional:
            rules |= keys if self.chance(0.35) else {}
        if unlike:
            rules |= {"policy": self.pick(*POLICIES), "crews": self.pick(1, 1, 2)}
            if "preemptive" in rules["policy"] and self.chance(0.7):
                rules["priority"] = (self.rng.permutation(servers) + 1).tolist()
        return rules

    def modulated(self, phases, chance):
        """An `environment` key, if any, and the number of its phases."""
        name = self.pick(*phases) if phases and self.chance(chance) else None
        return ({"environment": name}, phases[name]) if name else ({}, 1)


def random_station(seed):
    """One station, "q", that the strip solvers take. A third are finite and exactly saturated."""
    dice = Dice(seed)
    servers = dice.pick(1, 1, 2, 3, 4)
    environments = {
        name: dice.environment(dice.pick(2, 3)) for name in "ef"[: dice.pick(0, 1, 1, 2)]
    }
    phases = {name: len(chain["generator"]) for name, chain in environments.items()}
    station = {"servers": servers}
    if dice.chance(0.5):
        station["breakdowns"] = dice.breakdowns(servers)
        phases["q"] = servers + 1
    key, count = dice.modulated(phases, 0.4)
    station |= key | {"service": [dice.stream(1, count) for _ in range(dice.pick(1, 1, 2))]}
    if dice.chance(0.15):
        station["to"] = {"q": dice.between(0.1, 0.5)}

    sources = {}
    for i in range(dice.pick(1, 1, 2, 3)):
        key, count = dice.modulated(phases, 0.6)
        sources[f"jobs{i}"] = {"to": "q", **key, **dice.stream(1, count)}
    for rule in (rule for rule in RULES if dice.chance(0.3)):
        key, count = dice.modulated(phases, 0.4)
        sources[rule] = {"to": "q", "kills": rule, **key, **dice.stream(0.3, count)}
    if dice.chance(0.1):
        sources["silent"] = {"to": "q", "rate": 0, "batch": dice.batch()}

    load = dice.between(0.05, 0.9)
    if dice.chance(0.5):
        station["capacity"] = dice.pick(1, 2, servers, servers + 1, 7, 25, 120)
        load = dice.pick(load, 1.0, 1.0, 1 + 1e-9, dice.between(1, 3))
    (unscaled,) = station_loads(_network(environments, sources, {"q": station}))
    for source in (source for source in sources.values() if "kills" not in source):
        source["rate"] = (np.array(source["rate"]) * load / unscaled.load).tolist()
    return _network(environments, sources, {"q": station})


def random_network(seed, size=None):
    """One to three small stations. Only the first may be unbounded. It may have no steady state."""
    dice = Dice(seed)
    names = list("abc"[: size or dice.pick(1, 2, 2, 3)])
    closed = not size and len(names) > 1 and dice.chance(0.15)
    environments = {"e": dice.environment(2)}
    stations = {name: _servers(dice, 0.9 / len(names), 4 - len(names) // 3) for name in names}
    phases = {"e": 2} | {
        name: station["servers"] + 1
        for name, station in stations.items()
        if "breakdowns" in station and isinstance(station["servers"], int)
    }
    for name, station in stations.items():
        if isinstance(station["servers"], int):
            key, count = dice.modulated(phases, 0.2)
            station |= key | {"service": dice.stream(1.5, count, dice.chance(0.6))}
        targets = [other for other in names if dice.chance(0.2 if other == name else 0.7)]
        station["to"] = {other: dice.between(0.3, 0.7) / len(targets) for other in targets}
        if closed:
            station["to"] = {names[names.index(name) - 1]: 0.8, name: 0.2}
            station["initial_jobs"] = dice.pick(1, 2, 3)
            continue
        if name != "a" or dice.chance(0.6):
            station["capacity"] = dice.pick(1, 2, 3, 5)
        if dice.chance(0.3):
            station["signals"] = {
                dice.pick(*names): {"probability": 0.25, "kills": dice.pick(*RULES)}
            }
        if dice.chance(0.2):
            station["patience_rate"] = dice.between(0.1, 1)
        if "breakdowns" in station and dice.chance(0.4):
            station["breakdowns"]["interrupted"] = "lost"
    for name, station in stations.items():
        fed = any(name in other["to"] for other in stations.values())
        if fed and "capacity" in station and dice.chance(0.4):
            station["when_full"] = "block"
    sources = {} if closed else {"jobs": _source(dice, names, phases, 0.5)}
    if not closed and dice.chance(0.35):
        sources["kills"] = _source(dice, names, phases, 0.3) | {"kills": dice.pick(*RULES)}
    return _network(environments, sources, stations)


def _servers(dice, fragility, most):
    count = dice.pick(*range(1, most))
    if count > 1 and dice.chance(0.35):
        keys = {"service_rate": (0.4, 2), "failure_rate": (0.05, 0.6), "repair_rate": (0.3, 2)}
        servers = [{key: dice.between(*span) for key, span in keys.items()} for _ in range(count)]
        return {"servers": servers, "breakdowns": dice.breakdowns(count, unlike=True)}
    rules = {"breakdowns": dice.breakdowns(count)} if dice.chance(fragility) else {}
    return {"servers": count, **rules}


def _source(dice, names, phases, scale):
    routes = {"to": dict(zip(names, dice.rng.dirichlet(np.ones(len(names))).tolist(), strict=True))}
    if len(names) > 1 and dice.chance(0.3):
        order = dice.rng.permutation(names).tolist()
        routes = {"to": order, "dispatch": dice.pick("shortest-queue", "least-delay")}
    if dice.chance(0.25):
        d1 = dice.rng.uniform(0, scale, (2, 2))
        d0 = np.array(dice.environment(2)["generator"])
        d0 -= np.diag((d0 + d1).sum(axis=1))
        return routes | {"d0": d0.tolist(), "d1": d1.tolist(), "batch": dice.batch()}
    key, count = dice.modulated(phases, 0.4)
    return routes | key | dice.stream(scale, count)


def _network(environments, sources, stations):
    used = {part.get("environment") for part in [*sources.values(), *stations.values()]}
    environments = {name: chain for name, chain in environments.items() if name in used}
    return sq.Network(environments=environments, sources=sources, stations=stations)
