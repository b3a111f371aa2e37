"""Unlike processors: their chain of failures and repairs, its capacity, and the best repairs."""
