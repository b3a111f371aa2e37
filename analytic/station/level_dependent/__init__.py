"""One station with balking, setup times or retries, at any load and with many servers.

Each is a level-dependent QBD whose blocks are so sparse that a level costs one tridiagonal system.
`ctmc` solves the same models from rules of its own, and so the two check each other.
"""
