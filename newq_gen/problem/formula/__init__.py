"""Formula strings, parsed into sympy and never executed."""
