"""From sympy to loops over a graph of scalar operations, and their derivatives. Knows no backend."""
