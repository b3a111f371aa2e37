"""The kernel of the trials."""
