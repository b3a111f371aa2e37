"""Simulation of terminals and a CPU, both unreliable."""
