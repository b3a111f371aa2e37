"""The methods for times that are not exponential."""

from analytic.auto.simplified_times import Rewriting
from analytic.station.exact import exact_methods
from analytic.station.general.no_wait import NoWait
from analytic.station.general.pollaczek_khinchine import PollaczekKhinchine
from analytic.station.general.takacs import Takacs
from analytic.station.phase_type.methods import PhaseTypeStation, TimedExact

METHODS = (
    *(TimedExact(**vars(method)) for method in exact_methods(PhaseTypeStation())),
    PollaczekKhinchine(),
    Takacs(),
    NoWait(),
    Rewriting("phase-fit", moments=3),
    Rewriting("exponential", moments=1),
)
