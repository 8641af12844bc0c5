"""The solvers. They know nothing of sympy, and generated modules embed this very source.

The embedding copies top-level definitions by name into one file. So names are unique across the package,
and siblings are imported at the top of a file, as ``from .module import name``.
"""
