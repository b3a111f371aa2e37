"""Makes room in the general kernel's pool and heaps, between two of its steps."""

from typing import Any

import numpy as np

from sim.compiled.general.heaps import LANES
from sim.compiled.general.records import ENTRY, GeneralArrays
from sim.replication import LOG_RECORD, MAX_JOBS

MIN_POOL, MIN_HEAP = 256, 8
#: The `group` of the heaps that any job in the network can be in.
EVERYWHERE = 0


def with_room(arrays: Any, slots: int) -> GeneralArrays:
    """With a pool of so many slots, and in each group of heaps the room that any of them wants."""
    run, heaps = arrays.run[0], arrays.heaps
    wanted = np.full(heaps["group"].max() + 1, MIN_HEAP)
    np.maximum.at(wanted, heaps["group"], heaps["wanted"])
    wanted = 1 << np.ceil(np.log2(wanted)).astype(np.int64)
    wanted[EVERYWHERE] = slots
    room, sizes = wanted[heaps["group"]], heaps["size"]
    starts = room.cumsum() - room

    entries = np.zeros(room.sum(), ENTRY)  # Pages that are never written cost nothing.
    owner = np.repeat(np.arange(len(heaps)), sizes)
    position = np.arange(len(owner)) - (sizes.cumsum() - sizes)[owner]
    entries[starts[owner] + position] = arrays.entries[heaps["at"][owner] + position]
    heaps["at"], heaps["room"] = starts, room
    stations, own = arrays.stations, heaps[: len(arrays.stations)]
    fitting = np.where(stations["max_heap"] <= own["room"], MAX_JOBS, own["room"])
    own["limit"] = np.minimum(stations["capacity"], fitting)

    run["vacant"] += slots - len(arrays.jobs)
    run["wanted"] = 0
    return arrays._replace(  # type: ignore[no-any-return]
        jobs=_grown(arrays.jobs, slots),
        families=_grown(arrays.families, slots),
        places=_grown(arrays.places, slots * run["regions"]),
        positions=_grown(arrays.positions, slots * LANES),
        entries=entries,
        log=np.zeros(4 * slots + 2**16 if run["logging"] else 0, LOG_RECORD),
    )


def _grown(array: Any, length: int) -> Any:
    if length == len(array):
        return array
    grown = np.zeros(length, array.dtype)
    grown[: len(array)] = array
    return grown
