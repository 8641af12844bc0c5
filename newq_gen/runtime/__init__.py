"""What generated NumPy code calls when it runs. Like the driver, it is embedded in generated modules by name."""
