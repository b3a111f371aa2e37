"""Methods set against each other, and against a simulation."""
