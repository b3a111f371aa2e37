"""The response time at one station, by following a tagged job."""
