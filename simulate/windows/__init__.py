"""Splitting with weight windows: an estimator that knows nothing of the model."""
