"""`derive`: the formulas of one model, each with its conditions and its source."""
