"""The distributions of M/G/1, and their percentiles, under the disciplines that have them here."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from analytic.markov.tails import has_tail
from analytic.metrics import Metrics
from analytic.qbd.problem import SolverOutput
from analytic.response.distribution import ExponentialWait
from analytic.response.mixture import Mixture
from analytic.response.percentiles import TooSlow, percentiles_of
from analytic.station.general.embedded_jobs import EmbeddedJobs
from analytic.station.general.lattice_time import Lattices, LatticeTime
from analytic.station.general.workload import Workload, ranks
from analytic.station.mmc import with_geometric_tail
from scenarios.errors import ConvergenceError, LimitError
from scenarios.model.scenario import SYSTEM
from scenarios.model.visits import VisitKey
from scenarios.results.table import RESPONSE_PERCENTILES

#: With more classes than this, percentiles must be asked for.
MAX_CLASSES_UNASKED = 6
_OLDEST_FIRST = ("fcfs", "priority", "priority-preemptive")
_TOO_COARSE = "Some percentiles are left out, as the load is too near 1 for the grid."

#: By `Place`, the distributions by name.
Details = dict[Any, dict[str, Any]]


def with_distributions(
    output: SolverOutput,
    work: Mapping[VisitKey, Workload],
    groups: Sequence[Sequence[VisitKey]],
    discipline: str,
    percentiles: bool | None,
) -> tuple[SolverOutput, dict[str, Any]]:
    """The means with their distributions, and the evidence. `groups` are as for `ranks`."""
    station, whole = next(iter(work)).station, Workload.of(work.values())
    details: Details = defaultdict(dict)
    notes, times = [], []
    if discipline in ("ps", "lcfs-preemptive"):
        for place, part in *work.items(), (station, whole):
            ratio = part.load / (1 - whole.load + part.load)
            details[place]["jobs"] = with_geometric_tail(np.array([1 - ratio]), ratio, 1)
            if discipline == "ps":
                details[place]["wait"] = ExponentialWait()
    elif discipline not in ("sjf", "srpt") and all(has_tail(time) for _, time in whole.streams):
        in_order = _times(work, groups, preemptive=discipline == "priority-preemptive")
        if len(groups) == 1:
            details[station]["jobs"] = EmbeddedJobs(whole, in_order[station]["response"])
        if discipline in _OLDEST_FIRST:
            times = [time for key in work for time in in_order[key].values()]
            for place, own in in_order.items():
                details[place] |= own
    if not times:
        notes.append("Response percentiles are left out, as no formula gives them here. Simulate.")
    elif percentiles is None and len(work) > MAX_CLASSES_UNASKED:
        percentiles = False
        notes.append(f"Percentiles of times are left out. {TooSlow()}")

    output = with_percentiles(output._replace(notes=tuple(notes)), details, percentiles)
    error = max((time.grid_error for time in times), default=0.0)
    return output, {"accuracy": error, "evidence": {"percentile_error": error}}


def with_percentiles(
    output: SolverOutput, details: Details, percentiles: bool | None
) -> SolverOutput:
    """For a station that is the whole network. A place that has no row in `output` is ignored."""
    metrics: dict[Any, Metrics] = {place: dict(own) for place, own in output.metrics.items()}
    details, notes = {k: own for k, own in details.items() if k in metrics}, output.notes
    for place, found in details.items():
        own = metrics[place]
        try:
            if "jobs" in found:
                own["p_empty"] = float(found["jobs"].pmf(0))
                own["jobs_p95"] = found["jobs"].quantile(0.95)
        except LimitError:
            notes = (*output.notes, _TOO_COARSE)
        try:
            if percentiles is not False:
                own |= percentiles_of(found.get("response"), found.get("wait"))
        except ConvergenceError:
            notes = (*output.notes, _TOO_COARSE)
        system = SYSTEM if isinstance(place, str) else VisitKey(SYSTEM, place.job_class)
        metrics[system] |= {name: own[name] for name in RESPONSE_PERCENTILES if name in own}
    return SolverOutput(metrics, {k: SimpleNamespace(**own) for k, own in details.items()}, notes)


def _times(
    work: Mapping[VisitKey, Workload], groups: Sequence[Sequence[VisitKey]], preemptive: bool
) -> Details:
    """The `wait` and the `response` of each class, and of all together."""
    found: Details = {}
    for group, rank in zip(groups, ranks(work, groups, preemptive), strict=True):
        lattices = Lattices(rank)
        for key in group:
            ((_, service),) = work[key].streams
            found[key] = {
                "wait": LatticeTime(lattices, service, with_service=False),
                "response": LatticeTime(lattices, service, with_service=True),
            }
    found[key.station] = {
        name: Mixture([(part.rate, found[each][name]) for each, part in work.items()])
        for name in ("wait", "response")
    }
    return found
