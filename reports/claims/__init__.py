"""Claims that can be checked numerically, and the catalogue of the papers' own."""
