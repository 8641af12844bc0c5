"""The NumPy backend: each block of loops becomes operations on arrays."""
