"""A schedule kept up to date under deltas, at a cost that does not grow with its jobs."""
