"""One station with exponential times, batches, kills and breakdowns, as a QBD."""
