"""How a sender picks a route, and one of the queues that the route leads to."""

import math
from collections.abc import Callable, Sequence
from itertools import chain, cycle
from typing import NamedTuple

from scenarios.errors import UsageError
from scenarios.model.routing import DispatchRule
from sim.processes.random import RandomStream
from sim.processes.station import Queue
from sim.processes.tallies import COUNT
from sim.processes.targets import Target


class Route(NamedTuple):
    probability: float
    #: One for each copy of a station; or just a fork, a join or the exit.
    targets: Sequence[Target]
    dispatcher: "Dispatcher | None"
    #: Where the batches that take it are counted.
    tally: list[float]


class Router:
    """One sender's choice among routes.

    The probabilities pick the route and the dispatch rule picks the copy. Where they are NaN, the
    rule picks among the copies of all the routes. With no rule, a copy is picked at random.
    """

    def __init__(self, routes: Sequence[Route], rng: RandomStream) -> None:
        self._tallies = [route.tally for route in routes]
        options = [[(i, target) for target in route.targets] for i, route in enumerate(routes)]
        probabilities = [route.probability for route in routes]
        if math.isnan(probabilities[0]):
            options, probabilities = [list(chain.from_iterable(options))], [1.0]

        def picker(among: list[tuple[int, Target]]) -> Callable[[int], int] | None:
            if len(among) == 1:
                return None
            if dispatcher := routes[among[0][0]].dispatcher:
                return dispatcher.among([target for _, target in among])
            return lambda leaving: rng.index(len(among))

        self._choose = rng.chooser([(among, picker(among)) for among in options], probabilities)

    def choose(self, leaving: int = 0) -> tuple[int, Target]:
        """A route's number and a target. `leaving` jobs are yet to be taken out of the sender."""
        among, pick = self._choose()
        chosen = among[pick(leaving) if pick else 0]
        self._tallies[chosen[0]][COUNT] += 1
        return chosen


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
