"""The simulators. They share the model types with the solvers, and nothing else."""
