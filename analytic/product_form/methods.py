"""The product-form methods: one for open networks, and one for closed ones."""

from analytic.product_form.closed import GordonNewell
from analytic.product_form.open import ProductForm

METHODS = (ProductForm(), GordonNewell())
