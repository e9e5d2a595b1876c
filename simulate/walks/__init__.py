"""The compiled walks through the states of a queueing network."""
