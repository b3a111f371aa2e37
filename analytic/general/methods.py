"""The methods for times that are not exponential."""

from analytic.exact import exact_methods
from analytic.general.no_wait import NoWait
from analytic.general.one_station import PhaseTypeStation, TimedExact
from analytic.general.pollaczek import PollaczekKhinchine
from analytic.general.rewriting import Rewriting
from analytic.general.takacs import Takacs

METHODS = (
    *(TimedExact(**vars(method)) for method in exact_methods(PhaseTypeStation())),
    PollaczekKhinchine(),
    Takacs(),
    NoWait(),
    Rewriting("phase-fit", moments=3),
    Rewriting("exponential", moments=1),
)
