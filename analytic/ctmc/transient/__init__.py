"""The same chain over a horizon, by uniformisation."""
