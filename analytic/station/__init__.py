"""One station as a QBD."""
