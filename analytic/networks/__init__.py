"""Methods for networks of stations."""
