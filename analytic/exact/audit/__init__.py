"""The exact moments and work of an estimator, for any chain in a busy period."""
