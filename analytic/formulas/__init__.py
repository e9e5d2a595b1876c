"""SymPy derivations, and their one crossing to numbers."""
