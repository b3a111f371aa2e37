"""The exact methods for networks."""

from analytic.networks import two_stations
from analytic.networks.closed import GordonNewell
from analytic.networks.product_form import ProductForm

METHODS = (ProductForm(), GordonNewell(), *two_stations.METHODS)
