"""The SimPy engine: the readable definition of what a model means."""
