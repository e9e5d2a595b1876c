"""The formulas of a network or chain with one unbounded direction."""
