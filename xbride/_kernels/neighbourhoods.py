"""Means over squares of a grid, from a table of sums, so that their size costs nothing."""

import numpy as np

from xbride._kernels.compiler.gufuncs import gufunc, jit

# Probabilities are summed as whole multiples of its inverse. Such sums are exact, so a dry square
# gives just 0, and a mean does not depend on where a chunk begins.
SCALE = 2.0**40


def square_means(
    fields: np.ndarray, rows: np.ndarray, columns: np.ndarray, dtype: np.dtype
) -> np.ndarray:
    """Return (..., square, row, column) from probabilities (..., row, column). NaN is left out.

    `rows` and `columns` are (square, position, 2), with where each square begins and ends. One that
    ends beyond the edge goes round it. A square with no value gives 0.
    """
    means = np.empty((*fields.shape[:-2], *rows.shape[:2], columns.shape[1]), dtype)
    _square_means(fields, rows, columns, means)
    return means


@gufunc("(r,c),(w,i,e),(w,j,e)->(w,i,j)")
def _square_means(
    field: np.ndarray, rows: np.ndarray, columns: np.ndarray, means: np.ndarray
) -> None:
    height, width = field.shape
    sums = np.zeros((height + 1, width + 1), np.int64)  # of all that lies before a row and column
    counts = np.zeros((height + 1, width + 1), np.int32)
    for r in range(height):
        total = np.int64(0)
        count = 0
        for c in range(width):
            if not np.isnan(field[r, c]):
                total += np.int64(field[r, c] * SCALE + 0.5)
                count += 1
            sums[r + 1, c + 1] = sums[r, c + 1] + total
            counts[r + 1, c + 1] = counts[r, c + 1] + count

    band_sums = np.empty(width + 1, np.int64)
    band_counts = np.empty(width + 1, np.int32)
    for w in range(rows.shape[0]):
        firsts = columns[w, :, 0].astype(np.uint32)
        lasts = columns[w, :, 1].astype(np.uint32)
        for i in range(rows.shape[1]):
            _band(sums, rows[w, i, 0], rows[w, i, 1], band_sums)
            _band(counts, rows[w, i, 0], rows[w, i, 1], band_counts)
            _means_along(band_sums, band_counts, firsts, lasts, means[w, i])


@jit
def _band(table: np.ndarray, first: int, last: int, band: np.ndarray) -> None:
    edge = table.shape[0] - 1
    for c in range(band.size):
        band[c] = table[min(last, edge), c] - table[first, c]
    if last > edge:
        for c in range(band.size):
            band[c] += table[last - edge, c]


@jit
def _means_along(
    sums: np.ndarray, counts: np.ndarray, firsts: np.ndarray, lasts: np.ndarray, means: np.ndarray
) -> None:
    edge = np.uint32(sums.size - 1)
    for j in range(means.size):
        first, last = firsts[j], min(lasts[j], edge)
        total = sums[last] - sums[first]
        count = counts[last] - counts[first]
        if lasts[j] > edge:
            total += sums[lasts[j] - edge]
            count += counts[lasts[j] - edge]
        means[j] = total / (SCALE * max(count, 1))
