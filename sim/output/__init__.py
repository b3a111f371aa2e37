"""Output analysis: from what the replications counted, to estimates with intervals."""
