"""The balance of jobs: those that arrived in each row, and what became of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scenarios.model.scenario import SYSTEM
from sim.output.estimands import Estimands
from sim.output.specs import RowSpec
from sim.replication import Array, Reading, Sum

FATES = Sum.SERVED, Sum.LOST, Sum.KILLED, Sum.ABANDONED


def balance(estimands: Estimands, readings: Sequence[Reading]) -> dict[str, Any]:
    """For a result's `run`. It covers the warm-up too. The rest add up to those that arrived."""
    sums = np.sum([reading.sums for reading in readings], axis=0)
    present = np.sum([reading.present for reading in readings], axis=0)
    closed = [row for row, spec in enumerate(estimands.specs) if spec.closed]
    runs = sum(getattr(reading, "runs", 1) for reading in readings)
    jobs: dict[str, dict[str, int]] = {}
    by_class: dict[str, dict[str, dict[str, int]]] = {}
    for row, spec in enumerate(estimands.specs):
        counts = _counts(spec, sums[row], int(present[row]))
        if spec.closed:  # Its jobs were there from the start, and never leave.
            counts |= {"arrived": counts["present"], "served": 0}
        elif spec.key == SYSTEM:
            counts["arrived"] += estimands.closed_population * runs
            counts["served"] -= int(sums[closed, Sum.SERVED].sum())
        if spec.job_class is None:
            jobs[spec.name] = counts
        elif spec.levels or spec.name == SYSTEM:  # Inside a region, a job may change its class.
            by_class.setdefault(spec.name, {})[spec.job_class] = counts
    jobs = dict(sorted(jobs.items(), key=lambda item: item[0] == SYSTEM))
    return {"jobs": jobs} | ({"jobs_by_class": by_class} if by_class else {})


def _counts(spec: RowSpec, sums: Array, present: int) -> dict[str, int]:
    if spec.needs:
        fates = {"joined": sums[Sum.SERVED] * spec.needs, "dropped": sums[Sum.KILLED]}
    else:
        fates = {column.name.lower(): sums[column] for column in FATES}
    arrived = sums[Sum.ADMITTED] + sums[Sum.LOST]
    if spec.outside:
        fates[spec.outside.name.lower()] = sums[Sum.DEFERRED]
        arrived += sums[Sum.DEFERRED]
    counts = {"arrived": arrived, **fates, "present": present}
    return {name: int(count) for name, count in counts.items()}
