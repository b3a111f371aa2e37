"""Phase-type distributions and arrival processes that match moments or measured data."""
