"""Running replications in threads, in processes or on an executor."""
