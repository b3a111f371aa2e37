"""The exact methods for networks."""

from analytic.networks.product_form import ProductForm

METHODS = (ProductForm(),)
