"""Terminals on the compiled engine."""
