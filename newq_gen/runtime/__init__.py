"""What generated NumPy code calls when it runs. Like the solver, it is embedded in generated modules by name."""
