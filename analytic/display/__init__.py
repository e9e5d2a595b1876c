"""Formulas as plain text, LaTeX and Python source."""
