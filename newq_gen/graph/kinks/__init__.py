"""Rewrites convex kinks in rising positions as added variables and smooth rows."""

from .lifting import Lifted, lift_kinks

__all__ = ["Lifted", "lift_kinks"]
