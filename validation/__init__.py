"""Sets the solvers against the simulators, and shows the outcome."""
