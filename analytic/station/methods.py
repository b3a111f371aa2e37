"""The methods for one station, or for a `Strip`. Those of one name are tried in this order."""

from analytic.station.exponential.methods import OneStation
from analytic.station.general.pollaczek_khinchine import PollaczekKhinchine
from analytic.station.general.takacs import Takacs
from analytic.station.phase_type.methods import PhaseTypeStation
from analytic.station.qbd_methods import RawStrip, dominant_methods, exact_methods

_EXPONENTIAL = OneStation(), RawStrip()

METHODS = (
    *(method for each in (*_EXPONENTIAL, PhaseTypeStation()) for method in exact_methods(each)),
    *(method for each in _EXPONENTIAL for method in dominant_methods(each)),
    PollaczekKhinchine(),
    Takacs(),
)
