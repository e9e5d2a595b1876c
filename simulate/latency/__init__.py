"""Estimators of the tail of the latency, for any queueing network."""
