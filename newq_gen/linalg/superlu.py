"""SuperLU, within its 32-bit counts, and with its lack of memory told from a zero pivot."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import SuperLU

_LARGEST_COUNT = 2**31 - 1
_USUAL_PANEL = 20  # columns
_PRESUMED_FILL = 30  # it begins by setting aside this many entries for each one of the matrix
_BYTES_FOR_ENTRY = 24  # a number and an index, in L and in U


def pivoted_lu(matrix: "csc_array", ordering: str, threshold: float, fill: float = 0) -> "SuperLU | None":
    """None if a pivot is exactly 0. ``fill`` is about how many entries a factor will have.

    A pivot stays on the diagonal if it has the share ``threshold`` of its column's largest entry.
    """
    if factors := _splu(matrix, ordering, threshold):
        return factors
    # SuperLU reports a lack of memory by a count of bytes, which can wrap round to the number of a zero pivot.
    # A matrix that cannot be singular, and needs as much, tells the two apart.
    if _BYTES_FOR_ENTRY * max(_PRESUMED_FILL * matrix.nnz, fill) > _LARGEST_COUNT:
        dominant_lu(matrix, ordering)
    return None


def dominant_lu(matrix: "csc_array", ordering: str) -> "SuperLU":
    """The factors of a diagonally dominant matrix with the same pattern."""
    from scipy.sparse import identity

    size = matrix.shape[0]
    pattern = type(matrix)((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    if factors := _splu((pattern + size * identity(size)).tocsc(), ordering, 0.0):
        return factors
    raise _too_large(matrix)


def _splu(matrix: "csc_array", ordering: str, threshold: float) -> "SuperLU | None":
    from scipy.sparse.linalg import splu

    # It counts the bytes of a workspace, 8 * panel + 20 for each row, in an int. The usual panel ends at 11.9e6 rows.
    panel = min(_USUAL_PANEL, (_LARGEST_COUNT // matrix.shape[0] - 20) // 8)
    if panel < 1:
        raise _too_large(matrix)
    # Some versions of SciPy give SuperLU no other type of index.
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    options = {"SymmetricMode": ordering != "COLAMD", "Equil": False}
    try:
        return splu(matrix, ordering, diag_pivot_thresh=threshold, panel_size=panel, options=options)
    except (RuntimeError, MemoryError, SystemError) as error:
        # An allocation that aborts is a RuntimeError too, and a count of bytes that turns negative is a SystemError.
        if "singular" in str(error):
            return None
        raise _too_large(matrix) from error


def _too_large(matrix: "csc_array") -> MemoryError:
    return MemoryError(
        f"the sparse factorisation of a matrix with {matrix.shape[0]:,} rows and {matrix.nnz:,} entries needs "
        "more memory than SuperLU can get or count"
    )
