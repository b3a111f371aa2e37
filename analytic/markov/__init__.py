"""Numerical methods for Markov chains and distributions. They know no station."""
