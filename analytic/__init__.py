"""What can be known without randomness: models, formulas and exact values."""
