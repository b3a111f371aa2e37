"""One station with any distribution of times: M/G/1, GI/M/c and M/G/∞."""
