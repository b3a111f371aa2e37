"""Response times: each station's from its tagged job, and the network's from those.

The tagged job sees the other stations only through their mean rates. So its clock is scaled until
its mean stay, served or not, is the one that Little's law gives for the station's `mean_jobs`,
and likewise for its wait.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytic.galerkin.tagged_job import TaggedJob
from analytic.markov.dense import Array
from analytic.markov.uniformisation import transient_seconds
from analytic.metrics import Metrics
from analytic.qbd.queue_length import JobsDistribution
from analytic.response.absorption_time import AbsorptionTime
from analytic.response.distribution import ExponentialWait, Response, TimeDistribution, Wait
from analytic.response.end_to_end import Journey, Routes, along
from analytic.response.interface import TimeSolver, Totals
from analytic.response.partial_fractions import Term
from analytic.response.percentiles import MEANS, WAIT_PERCENTILE, TooSlow, percentiles_of
from analytic.runtime import budget
from scenarios.errors import ConvergenceError, LimitError, NotApplicableError, UsageError
from scenarios.model.network import Network
from scenarios.model.scenario import SYSTEM
from scenarios.results.table import RESPONSE_PERCENTILES

MAX_STATES = 3_000_000
#: Unless they are asked for, the percentiles of all stations get about this many seconds.
TIME_BUDGET = 1.0
#: Rough seconds for a station, and for each state of its chain.
SECONDS_PER_STATION, SECONDS_PER_STATE = 0.04, 3e-6


class ScaledTime:
    """A `TimeSolver` for another's time multiplied by `scale`."""

    def __init__(self, time: TimeSolver, scale: float) -> None:
        self._time, self._scale = time, scale
        self.p_positive, self.evidence = time.p_positive, time.evidence
        self.resolution, self.percentile_seconds = time.resolution, time.percentile_seconds

    def moment(self, order: int) -> float:
        return self._time.moment(order) * self._scale**order

    def at(self, time: float) -> Array:
        return np.asarray(self._time.at(time / self._scale) / [1.0, self._scale])

    def terms(self) -> Iterator[list[Term]]:
        raise NotApplicableError("galerkin gives no closed form. Use cdf, pdf or quantile.")


@dataclass(frozen=True, repr=False)
class StationSolution:
    """The public attributes here join a station's metrics in a result."""

    jobs: JobsDistribution
    #: With the number of jobs at each station; None where either number never changes.
    correlation: Mapping[str, float | None]
    _job: TaggedJob
    _totals: Totals
    _waiting: float

    @cached_property
    def response(self) -> Response:
        """The distribution of the response time, over the jobs that are served."""
        time, stay, _ = self._absorption
        scale = self._totals.jobs / self._totals.entering / stay
        return Response(ScaledTime(time, scale), self._totals.killed / self._totals.entering)

    @cached_property
    def wait(self) -> TimeDistribution:
        """The distribution of the part of that time in which they are not being served."""
        (time, _, mean), killed = self._absorption, self.response.kill_probability
        if not (mean > 0 and self._waiting > 0 and (wait := time.wait())):
            return ExponentialWait(kill_probability=killed)
        return Wait(ScaledTime(wait, self._waiting / self._totals.entering / mean), killed)

    @cached_property
    def _absorption(self) -> tuple[AbsorptionTime, float, float]:
        """The tagged job's time, with its mean stay and mean wait whether it is served or not."""
        if self._totals.served <= 0:
            raise NotApplicableError("No job is ever served here, so there is no response time.")
        if self._job.states > MAX_STATES:
            raise LimitError(
                f"Following a job through a queue needs {self._job.states:,} states, past the "
                f"limit of {MAX_STATES:,}. Simulate instead."
            )
        passage = self._job.chain().passage()
        rewards = passage.generator.accrued(np.column_stack([passage.weight, passage.waiting]))
        stay, wait = (passage.start @ rewards / passage.start.sum()).tolist()
        return AbsorptionTime(passage, self._totals, {}), stay, wait

    def _percentile_seconds(self) -> float:
        """The longest stay is about the time in which the last position's jobs would arrive."""
        states, generator = self._job.states, self._job.station.generator
        longest = 2 * self._job.station.position[-1] / self._totals.entering
        steps = -generator.diagonal().min() * longest
        rates = states * (generator.nnz // generator.shape[0] + 3)
        stepping = min(transient_seconds(states, rates, steps, dense=False))
        return SECONDS_PER_STATION + SECONDS_PER_STATE * states + stepping


class NetworkSolution:
    """The public attributes here join the metrics of `system` in a result.

    `flows` has the admitted jobs per unit time from each station to each, with the outside last.
    """

    def __init__(
        self, network: Network, stations: Mapping[str, StationSolution], flows: Array
    ) -> None:
        self._network, self._stations, self._flows = network, stations, flows
        self._visited = [name for name, each in stations.items() if each._totals.served > 0]
        self._has_exit = bool(self._visited) and flows[:-1, -1].any() and flows[-1].any()

    @cached_property
    def response(self) -> Journey:
        """The time from entering the network to leaving it served, over all paths."""
        if not self._has_exit:
            raise UsageError("No job ever leaves the network served, so there is no response time.")
        return Journey([self._stations[name].response for name in self._visited], self._routes)

    def along(self, path: Sequence[str]) -> Journey:
        """The time that a job takes over these stations in turn, if each of them serves it."""
        return along(self._network, self._stations, path)

    @cached_property
    def _routes(self) -> Routes:
        kept = [list(self._stations).index(name) for name in self._visited]
        entering = np.array([[self._stations[name]._totals.entering] for name in self._visited])
        onward = self._flows[kept] / entering
        return Routes(self._flows[-1, kept], onward[:, kept], onward[:, -1])


def add_response_times(
    metrics: Mapping[str, Metrics], whole: NetworkSolution, percentiles: bool | None
) -> list[str]:
    """Adds what Little's law does not give, and returns notes on what is left out."""
    notes, missing = [], "Some mean response and waiting times"
    try:
        _add_means(metrics, whole)
        missing = "Some response percentiles"
        if percentiles is not False:
            for name, values in _percentiles(whole, asked=bool(percentiles)):
                metrics[name].update(values)
    except (TooSlow, LimitError, ConvergenceError, budget.Expired) as error:
        late = isinstance(error, budget.Expired)
        reason = "They ran out of time: raise --max-time." if late else error
        missing = "Response percentiles" if isinstance(error, TooSlow) else missing
        notes.append(f"{missing} are left out. {reason}")
    if metrics[SYSTEM].get("response_p50"):
        notes.append(f"The percentiles under {SYSTEM} take a job's stays as independent.")
    return notes


def _add_means(metrics: Mapping[str, Metrics], whole: NetworkSolution) -> None:
    for name, station in whole._stations.items():
        if "mean_response" not in metrics[name]:
            budget.check()
            means: tuple[float | None, ...] = (None, None)
            if name in whole._visited:
                means = station.response.mean(), station.wait.mean()
            metrics[name].update(zip(MEANS, means, strict=True))
    for key in MEANS:
        if key not in metrics[SYSTEM]:
            stays = [metrics[name][key] or 0.0 for name in whole._visited]
            metrics[SYSTEM][key] = whole._routes.total(stays) if whole._has_exit else None


def _percentiles(whole: NetworkSolution, asked: bool) -> Iterator[tuple[str, Metrics]]:
    stations = whole._stations
    if not asked and sum(stations[n]._percentile_seconds() for n in whole._visited) > TIME_BUDGET:
        raise TooSlow
    for name, station in stations.items():
        budget.check()
        if name in whole._visited:
            yield name, percentiles_of(station.response, station.wait)
        else:
            yield name, dict.fromkeys([*RESPONSE_PERCENTILES, WAIT_PERCENTILE])
    levels = RESPONSE_PERCENTILES.items()
    yield SYSTEM, {k: whole.response.quantile(p) if whole._has_exit else None for k, p in levels}
