"""Times that are not exponential, arrivals that are not Poisson, and jobs that give up."""
