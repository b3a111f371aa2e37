"""`product-form` against LINE's exact mean value analysis, on four closed classes of 20 jobs."""

import contextlib
import importlib.util
import io

import spectraq as sq
from benchmarks.harness import Figure, require_close, timed

JOBS = 20
#: The mean time of each class at each station, in the order in which jobs go round.
TIMES = {
    "users": [10.0, 20.0, 30.0, 40.0],
    "cpu": [0.1, 0.2, 0.3, 0.1],
    "disk": [0.2, 0.1, 0.2, 0.4],
    "network": [0.1, 0.3, 0.1, 0.3],
}
CLASSES = ["a", "b", "c", "d"]


def ours():
    names, stations = list(TIMES), {}
    for name, following in zip(names, [*names[1:], names[0]], strict=True):
        own = {c: {"service": {"rate": 1 / t}} for c, t in zip(CLASSES, TIMES[name], strict=True)}
        kind = {"servers": "infinite"} if name == "users" else {"discipline": "ps"}
        stations[name] = {"classes": own, "to": following, **kind}
    classes = {name: {"population": JOBS, "start": "users"} for name in CLASSES}
    result = sq.solve(sq.Network(classes=classes, stations=stations), "product-form")
    return result["cpu"]["a"].mean_jobs


def lines():
    import line_solver as line

    model = line.Network("four classes")
    nodes = [line.Delay(model, "users")]
    nodes += [line.Queue(model, name, line.SchedStrategy.PS) for name in list(TIMES)[1:]]
    classes = [line.ClosedClass(model, name, JOBS, nodes[0]) for name in CLASSES]
    routing = model.initRoutingMatrix()
    for node, following, times in zip(nodes, [*nodes[1:], nodes[0]], TIMES.values(), strict=True):
        for job_class, time in zip(classes, times, strict=True):
            node.setService(job_class, line.Exp(1 / time))
            routing.set(job_class, job_class, node, following, 1.0)
    model.link(routing)
    with contextlib.redirect_stdout(io.StringIO()):
        return float(line.SolverMVA(model, method="exact").getAvgQLen()[1, 0])


def run():
    seconds, jobs = timed(ours, repeats=3)
    yield Figure("product-form, four classes of 20 jobs", seconds, "s")
    if importlib.util.find_spec("line_solver"):
        theirs, expected = timed(lines)
        require_close("product-form", jobs, expected, 1e-9)
        yield Figure(
            "Its speed over that of LINE's exact MVA", theirs / seconds, "x", "at least", 1
        )
