"""What one row of the results reports, in terms of its sums."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

from scenarios.model.scenario import Scenario
from scenarios.model.visits import VisitKey
from scenarios.results.selection import EVERY_METRIC, selector_of
from scenarios.results.table import METRICS, RowKey, percentile_of
from sim.output.control_variates import Control
from sim.replication import NO_LIMIT, Array, Sum

LONG_QUEUE = 1000


class Ratio(NamedTuple):
    """A metric: one sum over the total of some others, times `scale`."""

    top: Sum
    bottom: tuple[Sum, ...] = (Sum.TIME,)
    scale: float = 1.0
    is_share: bool = False
    #: Whether the row's control variates are used for it.
    controlled: bool = False


class RowSpec(NamedTuple):
    """One row of the results."""

    name: str
    ratios: Mapping[str, Ratio]
    #: Whether it has a distribution of jobs, one of response times, and one of waits.
    levels: bool = True
    responses: bool = True
    waits: bool = False
    #: Whether anything happens here in the steady state.
    active: bool = True
    unbounded: bool = False
    #: The metric that `--precision` applies to, if the row is active.
    target: str | None = "mean_jobs"
    controls: tuple[Control, ...] = ()
    capacity: int = NO_LIMIT
    initial_jobs: int = 0
    job_class: str | None = None
    #: Whether it is one copy of a station. The run waits for the group alone.
    is_copy: bool = False
    #: How many jobs can be served at once.
    servers: int = 0
    #: A shorter queue is never taken as a sign of overload.
    long_queue: int = LONG_QUEUE
    #: The column of the jobs that wait to get in, if any do.
    outside: Sum | None = None
    #: For a join, the tasks that each job needs.
    needs: int | None = None
    #: For a system row, whether its jobs are those of a closed chain.
    closed: bool = False

    @property
    def key(self) -> str | VisitKey:
        """What the row goes under in a result."""
        return VisitKey(self.name, self.job_class) if self.job_class else self.name

    @property
    def label(self) -> str:
        return f"{self.name} (class {self.job_class})" if self.job_class else self.name

    def measures(self, metric: str) -> bool:
        if percentile := percentile_of(metric):
            kept = {"jobs": self.levels, "response": self.responses}
            return kept.get(percentile[0], self.responses and self.waits)
        return metric in self.ratios


class Target(NamedTuple):
    """The relative half-width that is wanted for one metric of one row."""

    row: int
    metric: str
    precision: float


def targets_of(
    text: str, precision: float, model: Scenario, specs: Sequence[RowSpec]
) -> list[Target] | None:
    """For `[STATION.][CLASS.]METRIC`, less what the model fixes. None if nothing measures it."""
    selector = selector_of(text, model)
    metrics = METRICS if selector.metric == EVERY_METRIC else [selector.metric]
    found = [
        (row, spec, metric)
        for (row, spec), metric in product(enumerate(specs), metrics)
        if selector.matches(RowKey(spec.name, metric, spec.job_class))
        and spec.measures(metric)
        and (selector.station or not spec.is_copy)
    ]
    targets = [
        Target(row, metric, precision)
        for row, spec, metric in found
        if spec.active and metric not in model.constants(spec.name, spec.job_class)
    ]
    return targets if found else None


def is_unvisited(spec: RowSpec, totals: Array) -> bool:
    """Whether it is a station's row that jobs might come to, and yet it has had none."""
    return spec.active and spec.waits and not totals[[Sum.JOBS, Sum.ADMITTED]].any()


LEVELS = {
    "mean_jobs": Ratio(Sum.JOBS),
    "p_empty": Ratio(Sum.EMPTY, is_share=True),
    "p_full": Ratio(Sum.FULL, is_share=True),
    "throughput": Ratio(Sum.SERVED),
}
JOBS = {
    "mean_jobs": Ratio(Sum.JOBS, controlled=True),
    "throughput": Ratio(Sum.SERVED),
    "mean_response": Ratio(Sum.RESPONSE, (Sum.SERVED,), controlled=True),
    "mean_wait": Ratio(Sum.WAIT, (Sum.SERVED,), controlled=True),
    "loss_probability": Ratio(Sum.LOST, (Sum.LOST, Sum.ADMITTED), is_share=True),
    "kill_probability": Ratio(Sum.KILLED, (Sum.ADMITTED,), is_share=True),
    "abandon_probability": Ratio(Sum.ABANDONED, (Sum.ADMITTED,), is_share=True),
}
