"""Random streams, blocks, the stopping rule, statistics and executors."""
