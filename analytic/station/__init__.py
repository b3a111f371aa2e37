"""One station as a process on a strip."""
