"""Chains with one long direction, by cyclic reduction."""
