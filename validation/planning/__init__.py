"""The parts of a plan: its targets, what it may change, and the search."""
