"""Sums of squares: fits, and systems of equations."""
