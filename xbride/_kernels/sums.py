"""From samples to sums that add.

A *table* has the shape (..., bin, outcome, moment). With the error e = |p - y| and the weight w,
its moments are Σw, Σwe, Σwe² and Σwe⁴. A weighted table also has Σw² and the number of cases.
Sums of e carry what the paper's sums of p do, and give the score without cancellation.
"""

import numpy as np

from xbride._kernels.binning import Locator, locate, locator
from xbride._kernels.compiler.gufuncs import BALLAST, apart, jit
from xbride._kernels.compiler.instructions import BATCH, add_batch, add_powers, move_sums
from xbride._kernels.compiler.memory import flat, on_stack, prefetch
from xbride._kernels.compiler.strips import (
    STRIP,
    aligned_scratch,
    bytes_ahead,
    strip,
)

WEIGHT, ERROR, ERROR2, ERROR4, WEIGHT2, CASES = range(6)
PLAIN_MOMENTS = 4
WEIGHTED_MOMENTS = 6


def table_shape(edges: np.ndarray, weighted: bool) -> tuple[int, int, int]:
    """The shape of one point's table."""
    return edges.size - 1, 2, WEIGHTED_MOMENTS if weighted else PLAIN_MOMENTS


def of_both_outcomes(table: np.ndarray, moment: int) -> np.ndarray:
    """A moment of each bin. `sum` is slow over so short an axis."""
    return np.einsum("...o->...", table[..., moment])


def case_count(table: np.ndarray) -> np.ndarray:
    """The number of cases in each bin."""
    return of_both_outcomes(table, CASES if table.shape[-1] == WEIGHTED_MOMENTS else WEIGHT)


def effective_count(table: np.ndarray) -> np.ndarray:
    """Kish's effective number of cases in each bin, (Σw)²/Σw²."""
    weight = of_both_outcomes(table, WEIGHT)
    if table.shape[-1] == PLAIN_MOMENTS:
        return weight
    return np.where(weight > 0, weight**2 / of_both_outcomes(table, WEIGHT2), 0)


def forecast_sum(table: np.ndarray) -> np.ndarray:
    """The paper's C: Σwp in each bin."""
    return table[..., 0, ERROR] + table[..., 1, WEIGHT] - table[..., 1, ERROR]


def sums_loop(
    p: np.ndarray,
    y: np.ndarray,
    w: np.ndarray,
    across: bool,
    edges: np.ndarray,
    shape: np.ndarray,
    table: np.ndarray,
    valid: np.ndarray,
) -> None:
    """The loop of the gufunc behind `core.bin_sums`."""
    size = shape.size // BALLAST
    moments = shape.shape[2]
    padded = size + 2 * moments  # with a spare bin for the missing cases
    together = max(1, min(STRIP, p.shape[0])) if across else 1
    sums = aligned_scratch(together * padded)
    flat_table = flat(table)
    how = locator(edges, moments, padded if across else 0)
    places = on_stack(STRIP, np.uint32)
    errors = on_stack(STRIP, np.float64)
    valid[0] = _walk(p, y, w, across, edges, how, places, errors, sums, flat_table)


@apart
def _walk(
    p: np.ndarray,
    y: np.ndarray,
    w: np.ndarray,
    across: bool,
    edges: np.ndarray,
    how: Locator,
    places: np.ndarray,
    errors: np.ndarray,
    sums: np.ndarray,
    table: np.ndarray,
) -> bool:
    points, rows, cases = p.shape
    size = 2 * how.bins * how.cell_size
    together = STRIP if across else 1
    ahead = (bytes_ahead(p, across), bytes_ahead(y, across))
    valid = True
    for k in range(0, points, together):
        for s in range(rows):
            for t in range(0, cases, 1 if across else STRIP):
                ps = strip(p, k, s, t, across, STRIP)
                ys = strip(y, k, s, t, across, STRIP)
                valid &= locate(ps, ys, edges, how, places, errors)
                if how.cell_size == PLAIN_MOMENTS:
                    _add_cases(sums, places, errors, ps, ys, ahead)
                else:
                    valid &= _add_weighted_cases(
                        sums, places, errors, strip(w, k, s, t, across, STRIP)
                    )
        for i in range(min(together, points - k)):
            move_sums(table, (k + i) * size, sums, i * how.stride, size)
    return valid


@jit
def _add_cases(
    sums: np.ndarray,
    places: np.ndarray,
    errors: np.ndarray,
    p: np.ndarray,
    y: np.ndarray,
    ahead: tuple[int, int],
) -> None:
    """Add a strip to the sums, and meanwhile fetch the strips that lie `ahead` of p and y."""
    for batch in range(p.size // BATCH):
        prefetch(p, ahead[0] + batch * BATCH * p.itemsize)
        prefetch(y, ahead[1] + batch * BATCH * y.itemsize)
        add_batch(sums, places, errors, batch * BATCH)
    for rest in range(np.uint64(p.size // BATCH * BATCH), np.uint64(p.size)):
        add_powers(sums, places[rest], errors[rest], 1.0)


@jit
def _add_weighted_cases(
    sums: np.ndarray, places: np.ndarray, errors: np.ndarray, w: np.ndarray
) -> bool:
    valid = True
    for i in range(w.size):
        add_powers(sums, places[i], errors[i], w[i])
        sums[places[i] + np.uint32(WEIGHT2)] += w[i] ** 2
        sums[places[i] + np.uint32(CASES)] += w[i] > 0
        valid &= (w[i] >= 0) & (w[i] < np.inf)
    return valid
