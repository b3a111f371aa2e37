"""How a sender picks a route, and one of the queues that the route leads to."""

import math
from collections.abc import Callable, Sequence
from itertools import count as counter
from typing import NamedTuple

from scenarios.model.routing import DispatchRule
from sim.processes.random import RandomStream
from sim.processes.station import Queue
from sim.processes.tallies import COUNT
from sim.processes.targets import Target

#: Targets to pick among: their route's number (or one for each), the targets, and how to pick.
_Option = tuple[Sequence[int], Sequence[Target], Callable[[int], int] | None]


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

        def option(numbers: Sequence[int], targets: Sequence[Target]) -> _Option:
            if len(targets) == 1:
                return numbers, targets, None
            if dispatcher := routes[numbers[0]].dispatcher:
                return numbers, targets, dispatcher.among(targets)
            return numbers, targets, lambda leaving: rng.index(len(targets))

        if math.isnan(routes[0].probability):
            numbers = [number for number, route in enumerate(routes) for _ in route.targets]
            options = [option(numbers, [each for route in routes for each in route.targets])]
        else:
            options = [option([number], route.targets) for number, route in enumerate(routes)]
        self._choose = rng.chooser(options, [route.probability for route in routes])

    def choose(self, leaving: int = 0) -> tuple[int, Target]:
        """A route's number and a target. `leaving` jobs are yet to be taken out of the sender."""
        numbers, targets, pick = self._choose()
        position = pick(leaving) if pick else 0
        number = numbers[position if len(numbers) > 1 else 0]
        self._tallies[number][COUNT] += 1
        return number, targets[position]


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
        turns, by_delay = counter(), self._rule == "least-delay"

        def cost(position: int, leaving: int) -> float:
            target = targets[position]
            assert target.queue
            jobs = len(target.queue.jobs) - (leaving if target.queue is self._sender else 0)
            return (jobs + 1) / target.nominal_rate if by_delay else jobs

        def in_turn(leaving: int) -> int:
            return next(turns) % count

        def better_of_two(leaving: int) -> int:
            return min(rng.sample(range(count), 2), key=lambda position: cost(position, leaving))

        def best(leaving: int) -> int:
            costs = [cost(position, leaving) for position in range(count)]
            least = min(costs) * (1 + 1e-12)  # Rounding must not break a tie.
            tied = [position for position in range(count) if costs[position] <= least]
            return tied[rng.index(len(tied)) if self._random_ties else 0]

        return {"round-robin": in_turn, "shortest-of-two": better_of_two}.get(self._rule, best)
