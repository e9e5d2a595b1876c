"""Estimators for fluid networks, one method a file."""
