"""Linear systems, transform inversion and moment equations."""
