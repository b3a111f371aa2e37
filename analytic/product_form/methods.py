"""The exact methods for networks."""

from analytic.ctmc import two_stations
from analytic.product_form.closed import GordonNewell
from analytic.product_form.open import ProductForm

METHODS = (ProductForm(), GordonNewell(), *two_stations.METHODS)
