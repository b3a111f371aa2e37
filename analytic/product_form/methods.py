"""The product-form methods: one for open networks of one class with kills, and one for the rest."""

from analytic.product_form.bcmp import BCMP
from analytic.product_form.open import ProductForm

METHODS = (ProductForm(), BCMP())
