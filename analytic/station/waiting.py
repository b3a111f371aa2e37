"""The mean number of jobs that wait at a station."""

import numpy as np
from numpy.typing import ArrayLike

from analytic.qbd.steady_state import SteadyState


def mean_waiting(state: SteadyState, in_service: ArrayLike) -> float:
    """E[jobs - jobs in service], summed over terms that are all positive.

    `in_service` is by level and phase. Its last row holds for every higher level too.
    """
    serving, end = np.asarray(in_service), state.pi.length
    last, phases = len(serving) - 1, serving.shape[1]
    surplus = np.arange(last)[:, None] - serving[:last]
    waiting = (state.pi.levels(0, last)[:, :phases] * surplus).sum()
    if last < end:
        mass, beyond = state.pi.sums(last, end, 1, last)[:, :phases]
        waiting += beyond.sum() + mass @ (last - serving[last])
    return max(float(waiting), 0.0)
