"""Terminals and a CPU, both unreliable."""
