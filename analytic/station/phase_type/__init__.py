"""One station with phase-type times, Markovian arrivals or reneging, as a QBD."""
