"""`galerkin`: its time and memory by size, and its time beside a simulation's, family by family."""

from collections.abc import Iterator, Sequence

import spectraq as sq
from analytic.registry import METHODS
from benchmarks.harness import Figure, in_own_process, timed
from validation.atlas.families import FAMILIES, chosen

SEED = 7
#: The seconds allowed for so many stations.
TARGETS = {5: 1, 15: 10, 50: 60}
#: A line with short cuts, and a network with every route present.
SHAPES = ("slow-repairs", "chakka")
#: A simulation runs this long, and its time is scaled by the square of the accuracy wanted.
PILOT_SECONDS = 2.0
#: No simulation is asked to be more accurate than this.
MIN_ERROR = 0.001


def network(family: str, stations: int) -> sq.Network:
    return chosen([family], {"stations": stations})[0].network(SEED, 1)


def measured(family: str, stations: int) -> tuple[float, float]:
    """The seconds, and the largest estimated error, once the code has been loaded."""
    sq.solve(network("quick-repairs", 2), "galerkin")
    model = network(family, stations)
    seconds, result = timed(lambda: sq.solve(model, "galerkin", max_time=60))
    return seconds, max(result.run["evidence"]["estimated_error"].values())


def by_size(family: str, stations: int) -> Iterator[Figure]:
    done = in_own_process(
        "from benchmarks.galerkin import measured\n"
        f"try:\n    print(*measured({family!r}, {stations}))\n"
        "except sq.SpectraqError:\n    print('inf inf')"
    )
    seconds, error = map(float, done.printed.split())
    what = f"{family}, {stations} stations"
    yield Figure(what, seconds, "s", "at most", TARGETS[stations])
    yield Figure(f"{what}: peak memory", done.peak_bytes / 1e9, "GB", "at most", 2)
    yield Figure(f"{what}: estimated error", 100 * error, "%", "at most", 1)


def simulation_seconds(model: sq.Network, error: float) -> float:
    """Until every station's mean_jobs has a confidence interval of this relative half-width."""
    seconds, result = timed(
        lambda: sq.simulate(model, precision=1e-6, max_time=PILOT_SECONDS, seed=SEED, workers=1)
    )
    rows = [r for r in result.rows if r.metric == "mean_jobs" and r.station in model.stations]
    reached = max((row.high - row.low) / (2 * row.value) for row in rows)
    return seconds * (reached / error) ** 2


def against_simulation(families: Sequence[str]) -> Iterator[str]:
    """The lines of a Markdown table, for one network of five stations from each family."""
    simulation_seconds(network("quick-repairs", 2), 1.0)  # Compiles the kernel.
    yield "| Family | Accuracy | `galerkin` | Simulation, extrapolated | Quicker |"
    yield "|---|---|---|---|---|"
    for family in families:
        seconds, error = measured(family, 5)
        error = max(error, MIN_ERROR)
        simulated = simulation_seconds(network(family, 5), error)
        quicker = "`galerkin`" if seconds < simulated else "simulation"
        yield f"| {family} | {error:.2%} | {seconds:.2f} s | {simulated:,.1f} s | {quicker} |"


def run() -> Iterator[Figure]:
    for family in SHAPES:
        for stations in TARGETS:
            yield from by_size(family, stations)
    networks = [name for name, family in FAMILIES.items() if family.ranges["stations"][1] > 1]
    networks = [name for name in networks if not METHODS["galerkin"].why_not(network(name, 5))]
    print("", *against_simulation(networks), sep="\n")
