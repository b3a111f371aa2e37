"""Which route a job takes."""

import math
from collections.abc import Sequence

from sim.compiled.intrinsics import select
from sim.compiled.jit import cold, hot
from sim.compiled.records import Choice, Record, Rng, World

CELL_BITS = 42
CELL = 1 << CELL_BITS


def alias_table(weights: Sequence[float]) -> tuple[list[int], list[int]]:
    """Walker's (1977) equally likely cells: the share that each keeps, and who has the rest."""
    scale = len(weights) / (math.fsum(weights) or 1.0)
    shares, aliases = [weight * scale for weight in weights], list(range(len(weights)))
    small = [cell for cell, share in enumerate(shares) if share < 1]
    large = [cell for cell, share in enumerate(shares) if share >= 1]
    while small and large:
        cell, donor = small.pop(), large.pop()
        aliases[cell] = donor
        shares[donor] -= 1 - shares[cell]
        (small if shares[donor] < 1 else large).append(donor)
    return [round(share * CELL) for share in shares], aliases


@hot
def random_route(world: World, origin: Record, rng: Rng) -> int:
    """One of the routes of a station or a source, at the same cost however many there are."""
    point = (rng.bits() & (CELL - 1)) * origin.routes
    cell = origin.route + (point >> CELL_BITS)
    route = world.routes[cell]
    return select(point & (CELL - 1) < route.share, cell, route.alias)  # type: ignore[no-any-return]


@cold
def dispatch(world: World, source: Record) -> int:
    best, least = source.route, math.inf
    for route in range(source.route, source.route + source.routes):
        station = world.stations[world.routes[route].station]
        cost = station.count + 1.0
        if source.choice == Choice.LEAST_DELAY:
            cost /= station.nominal_rate
        if cost < least * (1 - 1e-12):  # Rounding must not break a tie.
            best, least = route, cost
    return best  # type: ignore[no-any-return]
