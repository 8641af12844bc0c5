"""Smooth programmes: an objective with rows that are to be zero, or at most zero."""
