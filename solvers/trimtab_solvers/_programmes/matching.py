"""Matchings of least weight, by SciPy."""

import numpy as np

from .._model.arrays import Array

_MOST_DENSE = 4_000_000
# SciPy's sparse method can loop on weights that differ by a rounding error, so they are whole.
_WEIGHT_STEPS = 2.0**40


def match_rows(row: Array, column: Array, weight: Array, shape: tuple[int, int]) -> Array:
    """Each row's column, in the lightest matching that has all the rows. One must exist.

    The arrays list the edges, each at most once, with weights that are not negative.
    """
    # Imported late, so that a start and a small delta do not pay for SciPy.
    from scipy.optimize import linear_sum_assignment
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    if shape[0] * shape[1] <= _MOST_DENSE:
        matrix = np.full(shape, np.inf)
        matrix[row, column] = weight
        return linear_sum_assignment(matrix)[1]
    whole = 1 + np.rint(weight / (weight.max() or 1) * _WEIGHT_STEPS)
    edges = row.astype(np.int32), column.astype(np.int32)
    return min_weight_full_bipartite_matching(csr_array((whole, edges), shape))[1]
