"""Where the hand of an arm with six joints is, as a function of their angles.

The value is the 3 by 4 matrix of the hand's rotation and position. There is nothing to solve:
`newq-gen generate problems/robot_arm.py -o arm.c` writes the value and its Jacobian in C.
"""

import sympy as sp

from newq_gen import Function

# Denavit and Hartenberg's parameters of each link: its length and offset in metres, and its twist.
LINKS = [
    (0, 0.089, sp.pi / 2),
    (-0.425, 0, 0),
    (-0.392, 0, 0),
    (0, 0.109, sp.pi / 2),
    (0, 0.095, -sp.pi / 2),
    (0, 0.082, 0),
]


def link(angle: sp.Symbol, length: float, offset: float, twist: sp.Expr) -> sp.Matrix:
    """From the frame at the end of a link to that at its beginning."""
    rotation = sp.rot_ccw_axis3(angle) * sp.rot_ccw_axis1(twist)
    shift = sp.Matrix([length * sp.cos(angle), length * sp.sin(angle), offset])
    return rotation.row_join(shift).col_join(sp.Matrix([[0, 0, 0, 1]]))


angles = sp.symbols("q1:7")
hand = sp.prod((link(angle, *sizes) for angle, sizes in zip(angles, LINKS, strict=True)), sp.eye(4))

function = Function(hand[:3, :], angles)
