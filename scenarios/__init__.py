"""Models, the files that describe them, and the results that every method returns."""
