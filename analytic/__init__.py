"""The solvers. They share the model types with the simulators, and nothing else."""
