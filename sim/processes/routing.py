"""How a sender picks a route, and one of the queues that the route leads to."""

import math
from collections.abc import Callable, Sequence
from itertools import cycle

from scenarios.model.routing import DispatchRule

from scenarios.errors import UsageError
from sim.processes.random import RandomStream
from sim.processes.station import Queue
from sim.processes.targets import Target


class Router:
    """One sender's choice among routes, each of which has a target for every copy.

    The probabilities pick the route and the dispatch rule picks the copy. Where they are NaN, the
    rule picks among the copies of all the routes. With no rule, a copy is picked at random.
    """

    def __init__(
        self,
        probabilities: Sequence[float],
        targets: Sequence[Sequence[Target]],
        rng: RandomStream,
        count: Callable[[int], None],
        dispatchers: Sequence["Dispatcher | None"],
    ) -> None:
        """`count` is told the number of each route that is taken."""
        self._count = count

        def among(options: Sequence[Target], dispatcher: Dispatcher | None) -> Callable[[int], int]:
            if len(options) == 1:
                return lambda leaving: 0
            return dispatcher.among(options) if dispatcher else lambda _: rng.index(len(options))

        choices: list[tuple[list[int], Sequence[Target], Callable[[int], int]]]
        if math.isnan(probabilities[0]):
            routes = [route for route, copies in enumerate(targets) for _ in copies]
            every = [target for copies in targets for target in copies]
            choices, probabilities = [(routes, every, among(every, dispatchers[0]))], [1.0]
        else:
            choices = [
                ([i] * len(each), each, among(each, dispatchers[i]))
                for i, each in enumerate(targets)
            ]
        self._choose = rng.chooser(choices, probabilities)

    def __call__(self, leaving: int) -> tuple[int, Target]:
        """The route's number and the target, for a batch of which `leaving` are still present."""
        routes, targets, pick = self._choose()
        chosen = pick(leaving)
        self._count(routes[chosen])
        return routes[chosen], targets[chosen]


class Dispatcher:
    """A dispatch rule. The jobs that it sends no longer count at the queue that they leave."""

    def __init__(
        self,
        rule: DispatchRule,
        random_ties: bool,
        rng: RandomStream,
        sender: Queue | None = None,
    ) -> None:
        self._rule, self._random_ties, self._rng = rule, random_ties, rng
        self._sender = sender

    def among(self, targets: Sequence[Target]) -> Callable[[int], int]:
        """A function that picks one of the targets, by its position."""
        rng, count = self._rng, len(targets)
        turns = cycle(range(count))
        rates = [self._rate(target) for target in targets] if self._rule == "least-delay" else None

        def cost(position: int, leaving: int) -> float:
            queue = targets[position].queue
            assert queue
            jobs = len(queue.jobs) - (leaving if queue is self._sender else 0)
            return (jobs + 1) / rates[position] if rates else jobs

        def in_turn(leaving: int) -> int:
            return next(turns)

        def better_of_two(leaving: int) -> int:
            return min(rng.sample(range(count), 2), key=lambda position: cost(position, leaving))

        def best(leaving: int) -> int:
            costs = [cost(position, leaving) for position in range(count)]
            least = min(costs) * (1 + 1e-12)  # Rounding must not break a tie.
            tied = [position for position in range(count) if costs[position] <= least]
            return tied[rng.index(len(tied)) if self._random_ties else 0]

        return {"round-robin": in_turn, "shortest-of-two": better_of_two}.get(self._rule, best)

    def _rate(self, target: Target) -> float:
        assert target.queue
        station = target.queue.station
        rate = station.for_class(target.gates.job_class).nominal_rate
        if math.isnan(rate):
            raise UsageError(
                "least-delay needs the mean of each service time. Write the function as "
                '{"distribution": "custom", "sampler": ..., "mean": ...}.'
            )
        return rate or max(each.nominal_rate for each in station.variants)
