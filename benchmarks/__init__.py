"""Measurements beside other tools. `python -m benchmarks [topic ...]` runs them."""
