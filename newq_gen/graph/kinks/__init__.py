"""Rewrites convex kinks in rising positions as added variables and smooth rows, in an objective and in inequalities.

The kinks:

- ``Abs``, and ``Max`` of any number of arguments, become t with a row for each branch: branch <= t. A constant branch
  is a bound on t. Corners inside a ``Max`` give it their branches, so minimax takes one variable. ``Min`` is -``Max``.
- ``sqrt(r**2)`` is ``Abs(r)``. A ``Piecewise``, or a product with ``Heaviside`` or ``sign``, is a ``Max`` if its two
  sides differ by a multiple of what the condition compares, and that multiple reads no variable: as the check loss is.
- A length is the root of a weighted sum of squares, written out or with ``Sum``. So are ``hypot``, a norm and a
  modulus. It becomes t >= 0 with u.u/t <= t, and a variable u for each component, which an equality sets.

A position rises if every path down to it does. Paths go through:

- sums, ``Sum``, the branches of a ``Piecewise`` whose condition reads no variable, and those of a lifted ``Max``;
- products and quotients whose other factors read no variable, or keep one sign: by their form, or as the argument of a
  logarithm elsewhere in the formula. Bounds on variables are not used, since a call can change them;
- powers and ``cosh`` of what keeps one sign, other monotone powers, and the functions in ``ranges.MONOTONE``.

Where the direction, or the sign of a length's weight, depends on parameters, the kernels test it at each call, and
leave the kink as it is written if the test fails.

These are not lifted:

- a kink that falls at the default parameters, or that reads no variable;
- one at whose crease the outer slope is 0 or infinite, as in ``Max(0, r)**2``, ``Abs(r)**1.5`` and ``sqrt(Abs(r))``;
- one whose crease has another kink that stays, as in Huber's loss, or whose tip is a pole, as in a pair potential;
- one inside a length, a ``Product``, an equality, or a kink that stays;
- one in a loop whose passes the parameters or the rows of a table can change.

Beside many kinks, long linear sums that would make the Hessian dense get variables too: see ``wide_sums``.
"""

from .lifting import Lifted, lift_kinks

__all__ = ["Lifted", "lift_kinks"]
