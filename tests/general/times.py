"""Short ways to write distributions."""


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
