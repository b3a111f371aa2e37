"""Seeded random networks with general times and every feature mixed, beyond any solver."""

import numpy as np

import spectraq as sq


def random_network(seed):
    rng = np.random.default_rng(seed)
    names = ["a", "b", "c"][: rng.integers(1, 4)]

    def pick(*options):
        return options[rng.integers(len(options))]

    def sometimes(probability, **keys):
        return keys if rng.random() < probability else {}

    def time(mean):
        return {"mean": mean} | pick(
            {"distribution": "erlang", "stages": 3},
            {"distribution": "lognormal", "scv": 0.7},
            {"distribution": "weibull", "scv": 0.2},
            {"distribution": "hyperexponential", "scv": 2},
        )

    def delay(name, mean):
        return pick({f"{name}_rate": 1 / mean}, {f"{name}_time": time(mean)})

    def batch():
        return sometimes(0.4, batch=pick(2, {"geometric": 0.4}, {"pmf": [0.5, 0.2, 0.3]}))

    def station(index):
        halts = {"coverage": 0.6, **delay("reconfiguration", 0.3), **delay("reboot", 1)}
        rules = {
            **sometimes(0.5, crews=1),
            **sometimes(0.3, only_when_busy=True),
            **sometimes(0.3, global_failure_rate=0.1, global_repair_rate=0.4),
            **sometimes(0.4, **halts),
        }
        if rng.random() < 0.25:
            rates = rng.uniform([0.5, 0.1, 0.3], [2, 0.5, 1.5], (3, 3))
            keys = "service_rate", "failure_rate", "repair_rate"
            table = {"servers": [dict(zip(keys, row, strict=True)) for row in rates]}
            rules["policy"] = pick("fcfs", "preemptive", "non-preemptive", "shared", "random")
            rules |= sometimes(0.3, interrupted="lost")
        else:
            table = {
                "servers": pick(1, 2, 3),
                "service": pick({"rate": 1}, {"time": time(1)}) | batch(),
            }
            rules |= delay("failure", 4) | delay("repair", 1)
            rules["interrupted"] = pick("resume", "resample", "restart", "lost")
            if rules["interrupted"] == "restart":  # Else a long job may outlast every lifetime.
                table["service"] = {"time": {"distribution": "uniform", "low": 0.2, "high": 1.8}}
        hit = {"probability": 0.2, "kills": pick("tail", "tail-safe", "head")}
        return {
            **table,
            "capacity": pick(2, 5, 8),
            "to": dict.fromkeys(names[index + 1 :], 0.3) | sometimes(0.3 * (not index), a=0.1),
            **sometimes(0.3, signals={pick(*names): hit}),
            **sometimes(0.4 * bool(index), when_full="block"),
            **sometimes(0.3, **pick({"patience_rate": 0.3}, {"patience": time(2)})),
            **sometimes(0.85, breakdowns=rules),
        }

    to = pick({"to": "a"}, {"to": names, "dispatch": pick("shortest-queue", "least-delay")})
    killer = {
        "rate": 0.2,
        "to": pick(*names),
        "kills": pick("tail", "tail-safe", "head"),
        **batch(),
    }
    sources = {"jobs": pick({"rate": 1}, {"interarrival": time(1)}) | to | batch()}
    stations = {name: station(index) for index, name in enumerate(names)}
    return sq.Network(sources=sources | sometimes(0.4, killer=killer), stations=stations)
