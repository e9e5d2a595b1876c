"""The study `audit`: how the variance of an estimator grows with the level."""
