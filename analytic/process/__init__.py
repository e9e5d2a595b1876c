"""A model as a random process: its table of transitions, and the question put to it."""
