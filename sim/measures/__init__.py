"""Measures taken from the event log: jobs' ages, and arrivals given the queue length."""
