"""A whole model as one continuous-time Markov chain.

This package is the independent check on the single-station solvers. It repeats, on purpose, their
rules for servers (servers.py) and for batches (batches.py), and must never import those.
"""
