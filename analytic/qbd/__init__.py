"""Quasi-birth-and-death processes (QBDs), and the solvers for their steady state."""
