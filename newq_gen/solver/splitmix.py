"""A small seeded generator that draws the same numbers in Python and in C."""

import os

import numpy as np


class SplitMix64:
    """Steele, Lea and Flood's generator. Without a seed, it takes one from the operating system."""

    def __init__(self, seed: int | None) -> None:
        self.state = int.from_bytes(os.urandom(8)) if seed is None else seed % 2**64

    def uniforms(self, low: float, high: float, count: int) -> np.ndarray:
        """The next ``count`` numbers, uniform on the open interval."""
        increment = 0x9E3779B97F4A7C15
        bits = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(increment) + np.uint64(self.state)
        self.state = (self.state + count * increment) % 2**64
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        return low + (high - low) * (((bits >> np.uint64(12)) + 0.5) * 2.0**-52)

    def uniform(self, low: float, high: float) -> float:
        return float(self.uniforms(low, high, 1)[0])
