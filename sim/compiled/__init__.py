"""The compiled engine: one Numba kernel over flat arrays, for every model."""
