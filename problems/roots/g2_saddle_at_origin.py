"""z² + 1. From the second start, Newton's method on |g|² ends on the saddle at the origin."""

import sympy as sp

from newq_gen import Problem

z = sp.Symbol("z")
g = z**2 + 1
problem = Problem.roots(g, z, start=[{z: 4.0963223 - 8.0935966j}, {z: 0.317 - 0.15j}])
