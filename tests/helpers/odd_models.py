"""Small seeded models of every kind, with features that are valid but seldom seen together."""

import numpy as np

import spectraq as sq
from tests.helpers.random_models import POLICIES, RULES, Dice


class OddDice(Dice):
    def rate(self, scale=1.0):
        """Now and then zero."""
        return 0 if self.chance(0.15) else self.positive(scale)

    def positive(self, scale=1.0):
        return scale * self.pick(0.5, 1, 1.5, 2)

    def sometimes(self, probability, **keys):
        return keys if self.chance(probability) else {}

    def time(self, mean):
        return {"mean": mean} | self.pick(
            {"distribution": "exponential"},
            {"distribution": "exponential"},
            {"distribution": "deterministic"},
            {"distribution": "erlang", "stages": 2},
            {"distribution": "hyperexponential", "scv": self.pick(1, 3)},
            {"distribution": self.pick("gamma", "lognormal", "weibull"), "scv": self.pick(1, 2)},
            {"distribution": "pareto", "shape": self.pick(1.5, 2.5, 5)},
            {"distribution": "uniform", "low": 0, "high": 2 * mean},
            {"distribution": "phase-type", "initial": [1, 0], "generator": [[-1, 0], [1, -2]]},
            {"distribution": "empirical", "values": [0, 1, 5], "replay": self.chance(0.3)},
        )

    def delay(self, name, rate):
        timed = self.chance(0.25)
        return {f"{name}_time": self.time(1 / rate)} if timed else {f"{name}_rate": self.rate(rate)}

    def matrix(self, size, scale=1.0):
        return [[self.rate(scale) * (i != k) for k in range(size)] for i in range(size)]


def odd_model(kind, seed):
    """The first table that is valid, of those that the seed gives."""
    dice = OddDice(seed)
    while True:
        try:
            return sq.load({"kind": kind, **KINDS[kind](dice)})
        except sq.ScenarioError:
            continue


def _network(dice):
    names = list("abc"[: dice.pick(1, 1, 1, 2, 2, 3)])
    closed, plain = dice.chance(0.2), dice.chance(0.2)
    stations = {name: _station(dice, names, closed, plain) for name in names}
    sources = {} if closed else {"jobs": _source(dice, names, plain)}
    if dice.chance(0.25):
        sources["kills"] = _source(dice, names, plain) | {"kills": dice.pick(*RULES)}
    modulated = any("environment" in part for part in [*sources.values(), *stations.values()])
    environments = {"e": {"generator": dice.matrix(2)}} if modulated else {}
    return {"environments": environments, "sources": sources, "stations": stations}


def _station(dice, names, closed, plain):
    """One that is valid on its own, so that few whole networks are thrown away."""
    unlike, fails = not plain and dice.chance(0.2), not plain and dice.chance(0.5)
    while True:
        count = dice.pick(1, 1, 2, 3)
        if unlike:
            station = {"servers": [_server(dice) for _ in range(count)]}
        else:
            station = {"servers": count, **_service(dice, plain)}
        if fails:
            station["breakdowns"] = _breakdowns(dice, unlike)
        if closed:
            station |= {"to": dice.pick(*names), "initial_jobs": dice.pick(0, 1, 2)}
        elif dice.chance(0.6):
            station["to"] = {dice.pick(*names): dice.pick(0, 0.25, 0.5, 0.5, 1)}
        signal = {"probability": dice.pick(0, 0.25), "kills": dice.pick(*RULES)}
        station |= dice.sometimes(0.1, signals={dice.pick(*names): signal})
        if not plain:
            room = {"capacity": dice.pick(1, 2, 4), **dice.sometimes(0.2, when_full="block")}
            patience = dice.pick({"patience_rate": dice.rate()}, {"patience": dice.time(2)})
            station |= dice.sometimes(0.5, **room) | dice.sometimes(0.12, **patience)
        try:
            sq.Station(**station)
        except sq.ScenarioError:
            continue
        return station


def _server(dice):
    failures = {"failure_rate": dice.rate(0.1), "repair_rate": dice.rate()}
    return {"service_rate": dice.positive(), **dice.sometimes(0.7, **failures)}


def _service(dice, plain):
    stream = {"rate": dice.rate(2)}
    if plain:
        return {"service": stream}
    batch = dice.sometimes(0.15, batch=dice.batch())
    return dice.pick(
        *[{"service": stream | batch}] * 4,
        *[{"service": {"time": dice.time(0.5)} | batch}] * 2,
        {"service": [stream, {"rate": dice.rate()} | batch]},
        {"environment": "e", "service": {"rate": [dice.rate(2), dice.rate(2)]} | batch},
    )


def _breakdowns(dice, unlike):
    halts = {"coverage": dice.pick(0, 0.5, 1)}
    halts |= dice.delay("reconfiguration", 4) | dice.delay("reboot", 2)
    own = dice.delay("failure", 0.1) | dice.delay("repair", 1)
    return {
        **({"policy": dice.pick(*POLICIES)} if unlike else dice.sometimes(0.85, **own)),
        **dice.sometimes(0.4, crews=dice.pick(1, 5)),
        **dice.sometimes(0.25, only_when_busy=dice.chance(0.8)),
        **dice.sometimes(0.3, global_failure_rate=dice.rate(0.05)),
        **dice.sometimes(0.35, global_repair_rate=dice.rate()),
        **dice.sometimes(0.25, **halts),
        **dice.sometimes(0.15, initial_broken=dice.pick(0, 1)),
        **dice.sometimes(0.3, interrupted=dice.pick("resume", "resample", "restart", "lost")),
    }


def _source(dice, names, plain):
    to = dice.pick({"to": names[0]}, {"to": dict.fromkeys(names, 1 / len(names))})
    if plain:
        return to | {"rate": dice.rate(0.25)}
    if dice.chance(0.12):
        to = {"to": names, "dispatch": dice.pick("shortest-queue", "least-delay")}
    rates = [dice.rate(0.25), dice.rate(0.25)]
    timing = dice.pick(
        *[{"rate": rates[0]}] * 7,
        {"interarrival": dice.time(4)},
        {"environment": "e", "rate": rates},
        {"d0": dice.matrix(2), "d1": np.diag(rates).tolist()},
        {"schedule": {"starts": [0, 2], "rates": rates, **dice.sometimes(0.5, period=3)}},
    )
    return to | timing | dice.sometimes(0.2, batch=dice.batch())


def _strip(dice):
    phases = dice.pick(1, 2, 3)

    def jumps(scale):
        return [
            [[dice.rate(scale) for _ in range(phases)] for _ in range(phases)]
            for _ in range(dice.pick(1, 1, 2))
        ]

    levels = {str(dice.pick(0, 1, 3)): {"up": jumps(1)}}
    return {
        "lateral": dice.matrix(phases),
        "up": jumps(0.25),
        "down": jumps(2),
        **dice.sometimes(0.4, levels=levels),
        **dice.sometimes(0.4, capacity=dice.pick(1, 3, 6)),
    }


def _terminals(dice):
    def failures():
        return dice.sometimes(0.7, failure_rate=dice.rate(0.1), repair_rate=dice.rate())

    return {
        "terminals": {"count": dice.pick(1, 2, 4), "think_rate": dice.rate(), **failures()},
        "cpu": {"service_rate": dice.positive(2), **failures()},
        **dice.sometimes(0.6, repair={"crews": dice.pick(1, 2, 9)}),
    }


def _availability(dice):
    components = {
        name: {"failure_rate": dice.rate(0.1), "repair_rate": dice.rate()}
        | dice.sometimes(0.3, priority=dice.pick(1, 2))
        | dice.sometimes(0.2, spreads={"probability": dice.pick(0, 0.5, 1), "to": "d"})
        for name in "ab"
    }
    housed = dice.chance(0.4)
    for name in "cd":
        components[name] = {"failure_rate": dice.rate(0.1), "repair_rate": None if housed else 1}
    module = {"components": ["c", "d"], "repair_rate": 1, "replace_at": dice.pick(1, 2)}
    crews = {"crews": 1, **dice.sometimes(0.4, called_in={"above": dice.pick(0, 2)})}
    return {
        "up": dice.pick("a", "a or not b", "(a or b) and (c or d)", "at_least(2, a, b, c, d)"),
        "components": components,
        "modules": {"m": module} if housed else {},
        **dice.sometimes(0.6, repair=crews),
    }


KINDS = {
    "network": _network,
    "strip": _strip,
    "terminals": _terminals,
    "availability": _availability,
}
