"""Bounds on the unavailability of repairable systems that are too large to solve."""
