"""Whatever stands for a Hessian, as an array or a sparse array."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import ProblemError
from ..program.sparsity import DENSE_LIMIT
from ..result import Hessian

_ALWAYS_DENSE = 2000  # variables; beyond this, a dense factorisation takes much longer than finding the rows
_SPARSE_SHARE = 1 / 8  # of the entries, at most


def as_vector(given: Any, size: int, source: str) -> np.ndarray:
    """A copy, since a function may return the same buffer each time."""
    vector = np.array(given.toarray() if sparse.issparse(given) else given).ravel()
    if vector.size != size:
        raise ProblemError(f"for {size} variables, {source} has shape {np.shape(given)}")
    return vector if vector.dtype.kind == "c" else vector.astype(float, copy=False)


def as_matrix(given: Any, size: int) -> Hessian:
    if sparse.issparse(given):
        matrix = sparse.csr_array(given.real, dtype=float)
    elif not hasattr(given, "__array__") and (product := getattr(given, "matvec", getattr(given, "dot", None))):
        return from_products(product, size, "the product with hess")
    else:
        matrix = np.asarray(given).real.astype(float, copy=False)
        matrix = matrix.reshape(1, 1) if matrix.size == size == 1 else matrix
    if matrix.shape != (size, size):
        raise ProblemError(f"for {size} variables, hess has shape {matrix.shape}")
    return matrix


def from_products(product: Callable[[np.ndarray], Any], size: int, source: str) -> Hessian:
    """The axes go in one at a time and flat, which is all that SciPy's methods ask of a product."""
    return from_rows((as_vector(product(np.eye(1, size, k)[0]), size, source).real for k in range(size)), size)


def from_rows(rows: Iterable[np.ndarray], size: int) -> Hessian:
    """Sparse if it is large and mostly 0, and then never held in full."""
    rows, places, values, count = iter(rows), [], [], 0
    most = 0 if size <= _ALWAYS_DENSE else min(_SPARSE_SHARE * size**2, DENSE_LIMIT**2)
    for row in rows:
        places.append(np.flatnonzero(row))
        values.append(row[places[-1]])
        if (count := count + len(places[-1])) >= most:
            break
    else:
        ends = np.cumsum([0, *map(len, places)])
        return sparse.csr_array((np.concatenate(values), np.concatenate(places), ends), (size, size))
    if size > DENSE_LIMIT:
        raise ProblemError(f"the Hessian is dense, and the limit for that is {DENSE_LIMIT:,} variables, not {size:,}")
    matrix = np.zeros((size, size))
    for k, (place, value) in enumerate(zip(places, values, strict=True)):
        matrix[k, place] = value
    for k, row in enumerate(rows, len(places)):
        matrix[k] = row
    return matrix
