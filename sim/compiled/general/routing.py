"""Where jobs go next."""

import math

from sim.compiled.draws import pick
from sim.compiled.general.jit import cold, hot
from sim.compiled.general.pool import prepend
from sim.compiled.general.records import TRANSIT
from sim.compiled.records import Choice, Record, Rng, World


@hot
def choose(world: World, first_route: int, rng: Rng) -> tuple[int, int]:
    """One of a choice's routes, by its position, and its target. That is NONE for the way out."""
    first = world.routes[first_route]
    if first.certain:
        first.taken += 1
        return 0, first.target
    position = pick(world.numbers, first.totals_at, first.alternatives, rng)
    route = world.routes[first_route + position]
    target = route.target
    if route.targets > 1:
        target = dispatch(world, route, rng)
        position += world.targets[target].offset
        route = world.routes[first_route + position]
    route.taken += 1
    return position, target


@cold
def dispatch(world: World, route: Record, rng: Rng) -> int:
    """One of a route's targets."""
    first: int = route.target
    count: int = route.targets
    if route.choice == Choice.ROUND_ROBIN:
        turn: int = route.turn
        route.turn = (turn + 1) % count
        return first + turn
    if route.choice == Choice.DISTINCT:  # One step of a shuffle (Fisher and Yates 1938).
        own = world.targets[first + route.turn]
        other = world.targets[first + route.turn + int(rng.random() * (count - route.turn))]
        own.visit, other.visit = other.visit, own.visit
        return first + route.turn  # type: ignore[no-any-return]
    if route.choice == Choice.SHORTEST_QUEUE or route.choice == Choice.LEAST_DELAY:
        return _cheapest(world, route, rng)
    drawn = first + int(rng.random() * count)
    if route.choice == Choice.SHORTEST_OF_TWO:
        second = first + int(rng.random() * (count - 1))
        second += second >= drawn
        return second if _jobs_at(world, second) < _jobs_at(world, drawn) else drawn
    return drawn


@hot
def _jobs_at(world: World, target: int) -> int:
    return world.stations[world.targets[target].station].count  # type: ignore[no-any-return]


@hot
def _cheapest(world: World, route: Record, rng: Rng) -> int:
    best, least, tied = route.target, math.inf, 0
    for target in range(route.target, route.target + route.targets):
        cost = _jobs_at(world, target) + 1.0
        if route.choice == Choice.LEAST_DELAY:
            cost /= world.targets[target].nominal_rate
        if cost < least * (1 - 1e-12):  # Rounding must not break a tie.
            best, least, tied = target, cost, 1
        elif route.random_ties and cost <= least * (1 + 1e-12):
            tied += 1
            best = target if rng.random() * tied < 1 else best
    return best  # type: ignore[no-any-return]


@hot
def send(world: World, slot: int, visit: int, batch: int) -> None:
    """Put a job ahead of all that are on their way, as the first of a batch of that size."""
    job = world.jobs[slot]
    job.visit, job.batch = visit, batch
    prepend(world, TRANSIT, slot)
