"""Heterogeneous servers that always have work: their failures and repairs, without any jobs."""

from typing import Any

from sim.compiled.jit import entry, hot

NOBODY = -1


@entry
def apply_ticks(
    ticks: Any,
    uniforms: Any,
    rates: Any,
    by_failure: bool,
    preempts: bool,
    ranks: Any,
    up: Any,
    line: Any,
    crews: Any,
) -> tuple[float, int]:
    """Apply the ticks of a uniformised clock. Returns the total speed over them, and the halts.

    With K servers, tick k < K fails server k if it is up. Tick K fails all, and K + 1 restores all.
    Tick K + 2 + c ends crew c's repair if its uniform is below that server's share in `rates[1]`.
    Servers wait in `line`, the lowest rank last. `by_failure` ranks each one highest as it fails.
    """
    count, working, speed, latest = len(up), 0, 0.0, 0
    for server in range(count):
        latest = max(latest, ranks[server])
        if up[server]:
            working, speed = working + 1, speed + rates[0, server]
    waiting = count - working
    for server in crews:
        waiting -= server != NOBODY

    work, halts = 0.0, 0
    for i in range(len(ticks)):
        work += speed
        tick = ticks[i]
        if tick > count + 1:
            crew = tick - count - 2
            server = crews[crew]
            if server != NOBODY and uniforms[i] < rates[1, server]:
                up[server], working, speed = True, working + 1, speed + rates[0, server]
                crews[crew] = line[waiting - 1] if waiting else NOBODY
                waiting = max(waiting - 1, 0)
        elif tick == count + 1:
            up[:], crews[:] = True, NOBODY
            working, waiting, speed = count, 0, 0.0
            for server in range(count):
                speed += rates[0, server]
        elif tick == count or up[tick]:
            halts += tick < count and working > 1
            for server in range(0 if tick == count else tick, min(tick + 1, count)):
                if up[server]:
                    up[server], working, speed = False, working - 1, speed - rates[0, server]
                    if by_failure:
                        latest += 1
                        ranks[server] = latest
                    _join(line, waiting, server, ranks)
                    waiting += 1
            waiting = _assign_crews(line, waiting, crews, ranks, preempts)
    return work, halts


@hot
def _join(line: Any, position: int, server: int, ranks: Any) -> None:
    while position and ranks[line[position - 1]] < ranks[server]:
        line[position] = line[position - 1]
        position -= 1
    line[position] = server


@hot
def _assign_crews(line: Any, waiting: int, crews: Any, ranks: Any, preempts: bool) -> int:
    """Returns how many are left waiting."""
    for crew in range(len(crews)):
        if waiting and crews[crew] == NOBODY:
            waiting -= 1
            crews[crew] = line[waiting]
    while preempts and waiting:
        crew, first = 0, line[waiting - 1]
        for other in range(1, len(crews)):
            if ranks[crews[other]] > ranks[crews[crew]]:
                crew = other
        if ranks[crews[crew]] < ranks[first]:
            break
        _join(line, waiting - 1, crews[crew], ranks)
        crews[crew] = first
    return waiting
