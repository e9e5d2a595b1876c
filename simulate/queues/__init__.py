"""Estimators for queueing networks, one method a file."""
