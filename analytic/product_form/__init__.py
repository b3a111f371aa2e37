"""Networks whose stationary distribution is a product over their stations."""
