"""Which of a station's broken servers the crews are working on."""

from typing import Any

from sim.compiled.jit import cold
from sim.compiled.records import NONE, Policy, Record, Rng


@cold
def assign_crews(servers: Any, upkeep: Record, count: int, rng: Rng) -> None:
    """Set every broken server's `repair_speed`."""
    broken, free = count - upkeep.working, upkeep.crews
    for index in range(upkeep.server, upkeep.server + count):
        server = servers[index]
        if server.broken:
            if broken <= upkeep.crews or upkeep.policy == Policy.SHARED:
                server.repair_speed = min(1.0, upkeep.crews / broken)
            elif upkeep.policy == Policy.PREEMPTIVE:
                server.repair_speed = 0.0
            free -= server.repair_speed > 0

    for _ in range(free if broken > upkeep.crews else 0):
        chosen, least = NONE, 0.0
        for index in range(upkeep.server, upkeep.server + count):
            server = servers[index]
            if server.broken and server.repair_speed == 0:
                if upkeep.policy == Policy.RANDOM:
                    key = rng.random()
                else:
                    key = float(server.ticket if upkeep.policy == Policy.FCFS else server.priority)
                if chosen == NONE or key < least:
                    chosen, least = index, key
        servers[chosen].repair_speed = 1.0
