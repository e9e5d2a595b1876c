"""Estimators, and the engine that runs them."""
