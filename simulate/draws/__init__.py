"""Exact draws of states: of a start, and of the product form at the level."""
