"""Estimators for a span of time, and for the long run."""
