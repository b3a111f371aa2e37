"""What can be read off the steady state of any strip."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytic.qbd.queue_length import JobsDistribution
from analytic.qbd.steady_state import SteadyState


class QBDSolution:
    """The public attributes here join a station's metrics in a result."""

    def __init__(
        self,
        state: SteadyState,
        labels: Mapping[str, NDArray[Any]] | None = None,
        resolution: float = 0.0,
    ) -> None:
        process = state.process
        self._state = state
        phases = {"phase": np.arange(process.real_phases), **(labels or {})}
        counted = (np.arange(process.phases) < process.real_phases).astype(float)
        #: The distribution of the number of jobs, jointly with the phase.
        self.jobs = JobsDistribution(state.run, phases, counted, resolution)

    @cached_property
    def spectrum(self) -> NDArray[np.complex128]:
        """Every eigenvalue of the regular levels that is neither 0 nor infinite, smallest first."""
        from analytic.qbd.spectral import spectrum

        process = self._state.process
        return spectrum(process.regular) if process.interior > 0 else np.zeros(0, complex)

    @property
    def eigenvalues(self) -> NDArray[np.complex128]:
        """Those inside the unit disc. The last is the dominant one."""
        return self.spectrum[np.abs(self.spectrum) < 1 - 1e-12]


def level_metrics(jobs: JobsDistribution, capacity: int | None) -> dict[str, float | None]:
    return {
        "mean_jobs": jobs.mean(),
        "jobs_p95": jobs.quantile(0.95),
        "p_empty": min(float(jobs.pmf(0)), 1.0),
        "p_full": 0.0 if capacity is None else min(float(jobs.pmf(capacity)), 1.0),
    }
