"""Simulation over a finite horizon, by many short runs from the same start."""
