"""Figures: what they show, how they look, and the plots of each kind of result."""
