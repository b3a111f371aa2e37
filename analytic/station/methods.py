"""The methods for one station, or for a `Strip`. Those of one name are tried in this order."""

from collections.abc import Iterator

from analytic.method import Family, Method
from analytic.station.any_order import AnyOrder
from analytic.station.call_centre.methods import CallCentre
from analytic.station.exponential.methods import OneStation
from analytic.station.general.mg1 import MG1
from analytic.station.general.mg_infinity import MGInfinity
from analytic.station.general.pollaczek_khinchine import PollaczekKhinchine
from analytic.station.general.takacs import Takacs
from analytic.station.level_dependent.methods import LevelDependent
from analytic.station.phase_type.methods import PhaseTypeStation
from analytic.station.qbd_methods import RawStrip, dominant_methods, exact_methods

_EXPONENTIAL = OneStation(), RawStrip()


def _exact_qbd_methods() -> Iterator[Method]:
    for members in zip(*map(exact_methods, (*_EXPONENTIAL, PhaseTypeStation())), strict=True):
        name = members[0].name
        call_centre = CallCentre(name, Family(name, "exact", members))
        yield call_centre
        yield from members
        yield AnyOrder(name, Family(name, "exact", (call_centre, *members)))


METHODS = (
    *_exact_qbd_methods(),
    *(method for each in _EXPONENTIAL for method in dominant_methods(each)),
    PollaczekKhinchine(),
    MG1(),
    MGInfinity(),
    Takacs(),
    LevelDependent(),
)
