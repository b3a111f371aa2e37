"""Simulation of repairable components."""
