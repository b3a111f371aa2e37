"""The choice of a route, and of one copy of the station that it leads to."""

import math
from collections.abc import Sequence

from analytic.ctmc.reachability.step import Step
from scenarios.model.visits import Arrivals, Visit, VisitKey, VisitRoute

#: A route, and the number of the queue at its end: -1 if there is none.
Destination = tuple[VisitRoute, int]


def destination(
    step: Step,
    routes: Sequence[VisitRoute],
    sender: Visit | Arrivals | None = None,
    pointer: tuple[str | int, str | None] = ("", None),
) -> Destination:
    """Without a `sender` that dispatches, a copy is picked at random.

    `pointer` tells the sender's round-robin pointers from others: its name or queue, and its class.
    """
    listed = math.isnan(routes[0].probability)
    if not listed and len(routes) > 1:
        routes = [step.choices.draw([(route.probability, route) for route in routes])]
    copies = step.layout.copies
    candidates = [(r, n) for r in routes if r.target for n in copies.get(r.target.station, ())]
    if len(candidates) <= 1:
        return candidates[0] if candidates else (routes[0], -1)
    if not (sender and sender.dispatch) or (routes[0].kills and isinstance(sender, Visit)):
        return step.choices.any_of(candidates)

    if sender.dispatch == "round-robin":
        key = ("pointer", *pointer, None if listed else routes[0].target)
        turn = step.counter(*key)
        step.set_counter(key, (turn + 1) % len(candidates))
        return candidates[turn]
    costs = [step.present(queue) + 1.0 for _, queue in candidates]
    if sender.dispatch == "shortest-of-two":
        return step.choices.draw(_shortest_of_two(candidates, costs))
    if sender.dispatch == "least-delay":
        costs = [
            _delay(step, r.target, cost) for (r, _), cost in zip(candidates, costs, strict=True)
        ]
    least = min(costs) * (1 + 1e-12)
    best = [each for each, cost in zip(candidates, costs, strict=True) if cost <= least]
    return step.choices.any_of(best) if sender.random_ties else best[0]


def _shortest_of_two(
    candidates: list[Destination], costs: list[float]
) -> list[tuple[float, Destination]]:
    """Of the ordered pairs, a queue wins both with a longer one, and one with an equal one."""
    wins = [sum(2 * (own < other) + (own == other) for other in costs) - 1 for own in costs]
    return [(n / sum(wins), each) for n, each in zip(wins, candidates, strict=True) if n]


def _delay(step: Step, target: VisitKey | None, jobs: float) -> float:
    assert target
    rate = step.layout.nominal_rate(target)
    return jobs / rate if rate else math.inf
