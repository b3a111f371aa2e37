"""Queues that grow without bound, as the warm-up shows them."""

from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np

from scenarios.errors import UnstableError
from scenarios.model.scenario import SYSTEM
from sim.output.estimands import Estimands
from sim.output.samples import Sample
from sim.output.specs import RowSpec
from sim.output.warm_up import grows_steadily
from sim.replication import Array, Sum

DOUBLINGS_OF_GROWTH = 3
#: Over those doublings, jobs that come faster than they go grow eightfold, and jobs that only
#: wander grow less than this in about half of the replications.
MIN_GROWTH_IN_ALL = 3.0
#: Over the last two doublings, the least growth of a queue that is named as growing, and the most
#: of one that is named as stable.
GROWING, STABLE = 2.5, 1.3


class Growth:
    """Follows the watched rows through the doublings of a warm-up.

    A queue may grow steadily. Or the jobs may swing between queues that each empty in turn, as in
    the network of Lu and Kumar (1991), so that only their total shows the growth.
    """

    def __init__(self, estimands: Estimands) -> None:
        watched, self._halved = estimands.watched_rows, estimands.has_feedback
        self._queues = [estimands.specs[row].name != SYSTEM for row in watched]
        self._rows = list(compress(watched, self._queues))
        self._specs = [estimands.specs[row] for row in self._rows]
        self._unbounded = np.array([spec.unbounded for spec in self._specs], bool)
        self._long_queues = np.array([spec.long_queue for spec in self._specs])
        by_class = {spec.name for spec in self._specs if spec.job_class}
        finest = [bool(spec.job_class) or spec.name not in by_class for spec in self._specs]
        self._finest = np.array(finest, bool)
        self._streaks = np.zeros(len(self._rows))
        #: For each doubling, the mean jobs as [row, replication].
        self._history: list[Array] = []

    def follow(self, means: Array) -> None:
        """Take the next doubling. It is enough that a congested start never recovers."""
        means = means[self._queues, means.shape[1] // 2 if self._halved else 0 :]
        rising = grows_steadily(means, self._long_queues) & self._unbounded
        self._streaks = np.where(rising, self._streaks + 1, 0)
        self._history.append(means.mean(axis=2))

    @property
    def is_seen(self) -> bool:
        return bool(self._streaks.any()) or self.is_certain

    @property
    def is_certain(self) -> bool:
        if self._streaks.max(initial=0) >= DOUBLINGS_OF_GROWTH:
            return True
        if len(self._history) <= DOUBLINGS_OF_GROWTH:
            return False
        counted = self._unbounded & self._finest
        then, now = (self._history[i][counted].sum(axis=0) for i in (-1 - DOUBLINGS_OF_GROWTH, -1))
        long = then > self._long_queues[counted].max(initial=0)
        return bool((long & (now > MIN_GROWTH_IN_ALL * then)).all())

    def error(self, samples: Sequence[Sample]) -> UnstableError:
        """`samples` are those of the last doubling."""
        then, now = (self._history[i].mean(axis=1) for i in (-3, -1))
        grows = self._unbounded & (now > GROWING * then) & (now > 0.01 * now.max())
        if not self._streaks.any():
            places = _listed(
                spec.name for spec in self._where(grows if grows.any() else now > then)
            )
            return UnstableError(
                f"The network is unstable: in simulation the jobs at {places} grow without bound, "
                "though their queues may empty in turn. Change the order of service, serve faster "
                "or set capacity."
            )

        worst = int((self._streaks * self._finest * now).argmax())
        worst = worst if self._streaks[worst] else int(self._streaks.argmax())
        spec = self._specs[worst]
        unsettled = {each.job_class for each in self._where(now > STABLE * then)}
        here = [i for i, each in enumerate(self._specs) if each.name == spec.name]
        stable = [
            name for i in here if (name := self._specs[i].job_class) not in {None, *unsettled}
        ]
        starved = [i for i in here if grows[i] and self._specs[i].job_class]
        samples = samples[len(samples) // 2 :] if self._halved else samples
        if not (stable and starved):
            arriving, leaving = self._rates(samples, here[:1])
            return UnstableError(
                f"{spec.name} is overloaded{' once it is congested' if self._halved else ''}: in "
                f"simulation jobs arrive at {arriving:.4g} but it can serve {leaving:.4g}, and its "
                f"queue grows steadily. {_remedy(spec)}"
            )
        arriving, leaving = self._rates(samples, starved)
        names = [self._specs[i].job_class for i in starved]
        return UnstableError(
            f"At {spec.name}, {_classes(names, 'starves', 'starve')} while "
            f"{_classes(stable, 'is', 'are')} stable. In simulation the starved jobs arrive at "
            f"{arriving:.4g} but are served at {leaving:.4g}, and their queue grows steadily. "
            f"{_remedy(spec)}"
        )

    def _where(self, chosen: Array) -> list[RowSpec]:
        return [self._specs[i] for i in np.flatnonzero(chosen)]

    def _rates(self, samples: Sequence[Sample], chosen: list[int]) -> tuple[float, float]:
        rows = [self._rows[i] for i in chosen]
        sums = np.sum([each.sums[rows].sum(axis=0) for each in samples], axis=0)
        rates = sums / sum(each.time for each in samples)
        return rates[[Sum.ADMITTED, Sum.DEFERRED]].sum(), rates[[Sum.SERVED, Sum.KILLED]].sum()


def _remedy(spec: RowSpec) -> str:
    if spec.outside == Sum.WAITING:
        return "Raise its capacity, or serve faster inside it."
    return f"Add servers, serve faster or set {'max_retries' if spec.outside else 'capacity'}."


def _classes(names: Sequence[str | None], singular: str, plural: str) -> str:
    if len(names) == 1:
        return f"class {names[0]} {singular}"
    return f"classes {_listed(map(str, names))} {plural}"


def _listed(names: Iterable[str]) -> str:
    *others, last = dict.fromkeys(names)
    return f"{', '.join(others)} and {last}" if others else last
