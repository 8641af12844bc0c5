"""Standalone solvers: files that run without this package."""
