"""Cross-checks, claims, the papers, figures and HTML."""
