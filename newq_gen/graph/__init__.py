"""From sympy to a graph of scalar operations and loops."""
