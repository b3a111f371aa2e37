"""Guaranteed bounds for jobs dispatched to the shortest or the quickest of parallel queues."""
