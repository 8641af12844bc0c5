"""From a sympy formula to exact derivatives, a standalone solver and a minimum."""
