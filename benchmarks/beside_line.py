"""Times one model in the compiled engine and in LINE's simulator, in processor time on one core."""

import contextlib
import io
from functools import partial

import spectraq as sq
from benchmarks import peers
from benchmarks.engines import speeds
from benchmarks.harness import Figure, cpu_timed

#: Each tool's start and its analysis are timed too. At these lengths they take 1% of LINE's time,
#: and a larger share of ours.
COMPLETIONS, LINE_COMPLETIONS = 30_000_000, 2_000_000


def ours(model):
    """The completions, and the mean jobs at the station `q`."""
    result = sq.simulate(model, completions=COMPLETIONS, workers=1, seed=1)
    return result.run["completions"], result["q"].mean_jobs


def in_line(build):
    """The same for the first station that `build` makes. It also lists each class's routes."""
    import line_solver as line

    line.GlobalConstants.set_verbose(line.VerboseLevel.SILENT)
    model, routes = line.Network("model"), {}
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        build(line, model, routes)
        routing = model.initRoutingMatrix()
        for jobs, own in routes.items():
            for origin, target, probability in own:
                routing.set(jobs, jobs, origin, target, float(probability))
        model.link(routing)
        lengths = line.SolverLDES(model, samples=LINE_COMPLETIONS, seed=1).getAvgQLen()
    return LINE_COMPLETIONS, float(lengths[0].sum())


def beside_line(name, model, build, exact, target=None):
    """Each tool's speed, and their ratio. Both must find the `exact` mean number of jobs."""
    sq.simulate(model, completions=1000, workers=1)
    contenders = {"compiled": (partial(ours, model), exact, 0.02)}
    if peers.line_has_its_simulator():
        contenders["LINE"] = (partial(in_line, build), exact, 0.03)
    rate = speeds(contenders, cpu_timed)
    yield from (Figure(f"{name}: {who}", rate[who] / 1e6, "M/s") for who in rate)
    if "LINE" in rate:
        wanted = ("at least", target) if target else ()
        yield Figure(f"{name}: compiled / LINE", rate["compiled"] / rate["LINE"], "x", *wanted)
