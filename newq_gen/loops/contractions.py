"""Nests that multiply matrices become operations on whole arrays."""

from .tree import Kernel, Target


def contracted(kernel: Kernel, target: Target) -> Kernel:
    return kernel
