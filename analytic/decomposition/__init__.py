"""Approximations that solve a network one station at a time."""
