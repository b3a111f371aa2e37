"""Availability on the compiled engine, with balanced failure biasing."""
