"""One replication of a model without randomness, whose course can be worked out on paper."""

from itertools import pairwise

import numpy as np

from scenarios.model.visits import VisitKey
from sim.engines import estimands_of, maker_for
from sim.replication import LOG_RECORD, EventKind, Goal, Start, Sum

NEVER = 1e6


def fixed(length):
    return {"distribution": "deterministic", "mean": length}


def trace(*lengths):
    return {"distribution": "empirical", "values": lengths, "replay": True}


def takes(length, **keys):
    """A station, or a class at one, whose service has this length."""
    return {"service": {"time": fixed(length)}, **keys}


def arriving(*times, **keys):
    """A source that fires at these times."""
    gaps = [later - earlier for earlier, later in pairwise([0, *times, NEVER])]
    return {"interarrival": trace(*gaps), **keys}


class Run:
    def __init__(self, model, engine, until=100, seed=1):
        self._model, records = model, [np.zeros(0, LOG_RECORD)]
        maker = maker_for(model, engine, estimands_of(model).bins)
        seeds = np.random.SeedSequence(seed)
        replication = maker(Start(seeds, False, lambda chunk: records.append(chunk.copy())))
        while not replication.advance(Goal(time=until)):
            pass
        self.reading, self.log = replication.read(), np.concatenate(records)

    def events(self, kind=EventKind.SERVICE, at=None, fields=("time", "job")):
        """These fields of each such event, at one station or at any."""
        log = self.log[self.log["kind"] == kind]
        if at:
            log = log[log["station"] == list(self._model.stations).index(at)]
        return [tuple(round(record[field].item(), 9) for field in fields) for record in log]

    def sums(self, name, columns, job_class=None):
        """One row's sums, named as in "served wait"."""
        row = self.reading.sums[self._model.visits.rows[VisitKey(name, job_class)]]
        return [round(float(row[Sum[column.upper()]]), 9) for column in columns.split()]
