"""Work that is done in another process, on this machine or on a cluster."""
