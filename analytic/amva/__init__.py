"""Approximate mean value analysis, for networks with classes."""
