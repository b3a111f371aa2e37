"""A large M/M/c queue with reneging or a finite capacity, in closed form."""
