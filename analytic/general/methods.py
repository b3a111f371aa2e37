"""The methods for times that are not exponential."""

from analytic.exact import exact_methods
from analytic.general.one_station import PhaseTypeStation
from analytic.general.pollaczek import PollaczekKhinchine
from analytic.general.rewriting import Rewriting

METHODS = (
    *exact_methods(PhaseTypeStation()),
    PollaczekKhinchine(),
    Rewriting("phase-fit", moments=3),
    Rewriting("exponential", moments=1),
)
