"""A program's kernels as trees of loops and statements. The chain rule is written here, once, for every backend."""
