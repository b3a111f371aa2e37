"""Regenerates the tables and figures of the five source papers, beside what they print."""
