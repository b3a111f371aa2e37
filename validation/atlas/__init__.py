"""Which approximation works where: every method against a reference, on random networks."""
