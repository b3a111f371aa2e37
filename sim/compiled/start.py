"""How a run begins, on either kernel."""

from typing import Any

from sim.compiled.accounting import unsettle
from sim.compiled.arrivals import schedule_environment, schedule_source
from sim.compiled.breakdowns import break_server, lifetime, plan_change, review
from sim.compiled.jit import cold
from sim.compiled.records import NONE, Rngs, World


@cold
def start_clocks(world: World, pools: int, modulators: int, sources: int, rngs: Rngs) -> None:
    arrivals, _, rng = rngs
    run = world.run[0]
    run.started, now = True, run.now
    for number in range(pools):
        pool = world.pools[number]
        count = world.stations[pool.station].servers if pool.individual else 0
        for index in range(pool.server, pool.server + count):
            server = world.servers[index]
            server.life = lifetime(world, server.failure_time, rng)
            if server.broken:
                break_server(world, pool, index, rng)
        review(world, pool, now, rng)
        plan_change(world, pool, now, rng)
    for index in range(modulators):
        if world.modulators[index].clock != NONE:
            schedule_environment(world, world.modulators[index], now, rng)
    for index in range(sources):
        schedule_source(world, world.sources[index], now, arrivals)
    for index in range(run.stations):
        unsettle(world, index).modulated = True


@cold
def reset_shared(arrays: Any, fresh: Any) -> None:
    """Go back to time 0, but keep what has been counted."""
    copy_records(fresh.stations, arrays.stations)
    copy_records(fresh.pools, arrays.pools)
    copy_records(fresh.servers, arrays.servers)
    copy_records(fresh.sources, arrays.sources)
    copy_records(fresh.modulators, arrays.modulators)
    copy_records(fresh.distributions, arrays.distributions)
    copy_records(fresh.tree, arrays.tree)
    run = arrays.run[0]
    run.now, run.started, run.row = 0.0, False, 0


@cold
def copy_records(origin: Any, target: Any) -> None:
    for index in range(len(origin)):
        target[index] = origin[index]
