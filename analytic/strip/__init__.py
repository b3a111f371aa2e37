"""Markov processes on a strip of phases by levels, and the ways to solve them."""
