"""Short ways to write distributions, and a line of stations that have them."""

from itertools import pairwise

import spectraq as sq


def time(family, mean, **shape):
    return {"distribution": family, "mean": mean, **shape}


def erlang(mean, stages=2):
    return time("erlang", mean, stages=stages)


def hyper(mean, scv=4):
    return time("hyperexponential", mean, scv=scv)


def disguised(mean):
    """An exponential time in two phases that differ only in name."""
    rate = 1 / mean
    generator = [[-3 * rate, 2 * rate], [rate, -2 * rate]]
    return {"distribution": "phase-type", "initial": [0.3, 0.7], "generator": generator}


def line(rate, times, capacity):
    """Single servers a, b, ... in a row. All but the first hold `capacity` jobs, and block."""
    names = "abcdefgh"[: len(times)]
    stations = {name: {"service": {"time": each}} for name, each in zip(names, times, strict=True)}
    for name, onward in pairwise(names):
        stations[name]["to"] = onward
        stations[onward] |= {"capacity": capacity, "when_full": "block"}
    return sq.Network(sources={"jobs": {"rate": rate, "to": "a"}}, stations=stations)
