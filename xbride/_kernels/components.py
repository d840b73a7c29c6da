"""From sums to the components, each case's influence on them, and the paper's variances.

The paper's J·Cov(x)·Jᵀ is Σ(ψ - mean ψ)², where ψ = J·X is a case's *influence*. Within one cell
(bin and outcome) ψ is a polynomial in the error e, so its square can be summed from the table.
"""

from typing import NamedTuple

import numpy as np

from xbride._kernels import formulas
from xbride._kernels.compiler.gufuncs import gufunc, jit, template
from xbride._kernels.compiler.memory import as_contiguous, flat, on_stack, prefetch
from xbride._kernels.sums import (
    CASES,
    ERROR,
    ERROR2,
    ERROR4,
    PLAIN_MOMENTS,
    WEIGHT,
    WEIGHT2,
    WEIGHTED_MOMENTS,
)

ESTIMATORS = ("traditional", "corrected", "bounded")
TRADITIONAL, CORRECTED, BOUNDED = range(3)

QUANTITIES = ("brier", "rel", "res", "unc", "bss", "base_rate")  # those that have an influence
BRIER, REL, RES, UNC, BSS, BASE_RATE = range(6)
RESULTS = (*QUANTITIES, "wbv", "wbc", "n", *(f"{name}_var" for name in QUANTITIES))

Cell = tuple[float, float, float, float]  # Σw, Σwe, Σwe², Σwe⁴
Line = tuple[float, float]  # N·ψ = intercept + slope·e


class Group(NamedTuple):
    """The cases of one bin, or of all: the paper's A and B, Σw²/Σw, and their number."""

    a: float
    b: float
    unit: float
    cases: float


class Shares(NamedTuple):
    """What adds over the bins, times N. The `psi` are the sums of N·ψ and of its square."""

    rel: float
    res: float
    s: float
    wbv: float
    wbc: float
    rel_psi: float
    rel_psi2: float
    res_psi: float
    res_psi2: float
    error2: float
    error4: float
    event_error2: float


# Points are worked on side by side, a column each, so that the arithmetic is vectorised. The rows
# are one bin's two cells, then the base rate and the derivative of N·RES by Y, then the Group of
# all cases, the Shares, and the results.
_COLUMNS = 64
_EVENTS = WEIGHTED_MOMENTS
_BASE_RATE = 12
_BY_Y = 13
_TOTAL = 14
_SHARES = 18
_SHARE_COUNT = len(Shares._fields)
_RESULT_COUNT = len(RESULTS)
_RESULTS = _SHARES + _SHARE_COUNT
_ROOM = (_RESULTS + _RESULT_COUNT) * _COLUMNS


def component_influence(table: np.ndarray, estimator: str) -> np.ndarray:
    """Coefficients (..., bin, outcome, power of e, quantity) of the uncentred influence."""
    core = (3, len(QUANTITIES))
    coefficients = np.zeros((*table.shape[:-1], *core))
    _influence(table, ESTIMATORS.index(estimator), template(*core), coefficients)
    return coefficients


@jit
def _group(table: np.ndarray, first: int | np.int64, last: int) -> Group:
    quiet = b = weight2 = cases = 0.0
    for d in range(first, last):
        quiet = quiet + table[d, 0, WEIGHT]
        b = b + table[d, 1, WEIGHT]
    if table.shape[2] == PLAIN_MOMENTS:
        return Group(quiet + b, b, 1.0, quiet + b)
    for d in range(first, last):
        weight2 += table[d, 0, WEIGHT2] + table[d, 1, WEIGHT2]
        cases += table[d, 0, CASES] + table[d, 1, CASES]
    return Group(quiet + b, b, weight2 / (quiet + b), cases)


@jit
def _correctable(group: Group) -> bool:
    """The paper's A > 1. One case can outweigh the rest so far that the rest rounds away."""
    return (group.cases > 1) & (group.a > group.unit * (1 + 1e-12))


@jit
def _whole_sample_terms(total: Group, corrected: bool) -> tuple[float, float, float]:
    """UNC or UNC′, then the derivatives by Y of N times that, and of N·RES or N·RES′."""
    base_rate = total.b / total.a
    unc = formulas.uncertainty(base_rate)
    slope = formulas.uncertainty_gradient(base_rate)
    if not corrected:
        return unc, slope, 0.0
    shift = formulas.bias_shift(total.a, total.b, total.unit) / total.a
    shift_slope = formulas.bias_shift_gradient(total.a, total.b, total.unit)[1]
    return unc + shift, slope + shift_slope, shift_slope


@jit
def _lines(
    group: Group, c: float, base_rate: float, res_by_y: float, corrected: bool
) -> tuple[tuple[Line, Line], tuple[Line, Line]]:
    """J·X for REL and for RES, in a bin's two cells. Without the event p is e; with it, 1 - e."""
    rel_a, rel_b, rel_c = formulas.reliability_gradient(group.a, group.b, c)
    res_a, res_b, _ = formulas.resolution_gradient(group.a, group.b, base_rate)
    if corrected:
        by_a, by_b, _ = formulas.bias_shift_gradient(group.a, group.b, group.unit)
        rel_a = rel_a - by_a
        rel_b = rel_b - by_b
        res_a = res_a - by_a
        res_b = res_b - by_b
    if not (_correctable(group) if corrected else group.cases > 0):
        rel_a = rel_b = rel_c = res_a = res_b = 0.0  # where one is undefined, all of the bin's are
    rel = (rel_a, rel_c), (rel_a + (rel_b + rel_c), -rel_c)
    return rel, ((res_a, 0.0), (res_a + res_b + res_by_y, 0.0))


@jit
def _sum_lines(lines: tuple[Line, Line], quiet: Cell, events: Cell) -> tuple[float, float]:
    """The sums of N·ψ and of its square over a bin."""
    total = squares = 0.0
    for (intercept, slope), cell in ((lines[0], quiet), (lines[1], events)):
        summed = intercept * cell[WEIGHT] + slope * cell[ERROR]
        total += summed
        squares += intercept * summed + slope * (intercept * cell[ERROR] + slope * cell[ERROR2])
    return total, squares


@jit
def _bin_shares(
    group: Group, quiet: Cell, events: Cell, base_rate: float, res_by_y: float, corrected: bool
) -> Shares:
    a = group.a
    b = group.b
    p_of_events = events[WEIGHT] - events[ERROR]
    c = quiet[ERROR] + p_of_events
    error2 = quiet[ERROR2] + events[ERROR2]
    occupied = a > 0
    mean_p = c / a if occupied else 0.0
    rel_lines, res_lines = _lines(group, c, base_rate, res_by_y, corrected)
    rel_psi, rel_psi2 = _sum_lines(rel_lines, quiet, events)
    res_psi, res_psi2 = _sum_lines(res_lines, quiet, events)
    return Shares(
        rel=formulas.reliability(a, b, c) if occupied else 0.0,
        res=formulas.resolution(a, b, base_rate) if occupied else 0.0,
        s=formulas.bias_shift(a, b, group.unit) if corrected & _correctable(group) else 0.0,
        wbv=error2 + 2 * p_of_events - b - c * mean_p,
        wbc=2 * (p_of_events - b * mean_p),
        rel_psi=rel_psi,
        rel_psi2=rel_psi2,
        res_psi=res_psi,
        res_psi2=res_psi2,
        error2=error2,
        error4=quiet[ERROR4] + events[ERROR4],
        event_error2=events[ERROR2],
    )


@jit
def _estimates(total: Group, sums: Shares, estimator: int) -> tuple[float, ...]:
    n = total.a
    base_rate = total.b / total.a
    each = 1 / n
    unc = formulas.uncertainty(base_rate)
    rel = sums.rel * each
    res = sums.res * each
    s = sums.s * each
    if estimator != TRADITIONAL:
        t = formulas.bias_shift(n, total.b, total.unit) / n
        gamma = formulas.correction_share(rel, res, unc, s, t) if estimator == BOUNDED else 1.0
        rel = rel - gamma * s
        res = res - gamma * (s - t)
        unc = unc + gamma * t
        if estimator == BOUNDED:  # γ lands on a bound only to rounding
            rel = max(rel, 0.0)
            res = max(res, 0.0)
            unc = min(unc, 0.25)
        if not _correctable(total):
            rel = res = unc = np.nan
    brier = sums.error2 / n
    bss = 1 - brier / unc if unc > 0 else np.nan
    return (
        brier,
        rel,
        res,
        unc,
        bss,
        base_rate,
        max(sums.wbv, 0.0) * each,
        sums.wbc * each,
        total.cases,
    )


@jit
def _variances(total: Group, sums: Shares, corrected: bool) -> tuple[float, ...]:
    each = 1 / total.a if total.cases > 1 else np.nan

    def spread(psi: float, psi2: float) -> float:
        return max(psi2 - psi**2 * each, 0.0) * each**2

    unc, unc_by_y, _ = _whole_sample_terms(total, corrected)
    brier = spread(sums.error2, sums.error4)
    rate = formulas.uncertainty(total.b / total.a) * each
    covariance = unc_by_y * (sums.event_error2 - sums.error2 * each * total.b) * each**2
    ratio = sums.error2 * each / unc
    skill = brier - 2 * ratio * covariance + ratio**2 * unc_by_y**2 * rate
    bss = max(skill, 0.0) / unc**2 if (unc > 0) & (total.cases > 1) else np.nan
    rel = spread(sums.rel_psi, sums.rel_psi2)
    res = spread(sums.res_psi, sums.res_psi2)
    return brier, rel, res, unc_by_y**2 * rate, bss, rate


@jit
def _add_bin(rows: np.ndarray, weighted: bool, corrected: bool) -> None:
    for i in range(_COLUMNS):

        def row(j: int) -> float:
            return rows[np.uint64(j * _COLUMNS + i)]  # noqa: B023

        quiet = row(WEIGHT), row(ERROR), row(ERROR2), row(ERROR4)
        events = row(_EVENTS), row(_EVENTS + ERROR), row(_EVENTS + ERROR2), row(_EVENTS + ERROR4)
        a = quiet[WEIGHT] + events[WEIGHT]
        weight2 = row(WEIGHT2) + row(_EVENTS + WEIGHT2)
        unit, cases = (weight2 / a, row(CASES) + row(_EVENTS + CASES)) if weighted else (1.0, a)
        group = Group(a, events[WEIGHT], unit, cases)
        shares = _bin_shares(group, quiet, events, row(_BASE_RATE), row(_BY_Y), corrected)
        for j in range(_SHARE_COUNT):
            rows[np.uint64((_SHARES + j) * _COLUMNS + i)] += shares[j]


def components_loop(
    tables: np.ndarray, estimator: int, shape: np.ndarray, results: np.ndarray
) -> None:
    """The loop of the gufunc behind `core.components`."""
    tables = as_contiguous(tables)
    points, bins, _, moments = tables.shape
    corrected = estimator != TRADITIONAL
    weighted = moments != PLAIN_MOMENTS
    rows = on_stack(_ROOM, np.float64)
    cells = flat(tables)
    for i in range(_ROOM):
        rows[i] = 0

    for k in range(0, points, _COLUMNS):
        width = min(_COLUMNS, points - k)
        for i in range(_SHARES * _COLUMNS, _RESULTS * _COLUMNS):
            rows[i] = 0
        for i in range(width):
            total = _group(tables[k + i], np.int64(0), bins)
            by_y = _whole_sample_terms(total, corrected)[2]
            known = (total.b / total.a, by_y, total.a, total.b, total.unit, total.cases)
            for j in range(len(known)):
                rows[(_BASE_RATE + j) * _COLUMNS + i] = known[j]
        for d in range(bins):
            _load_bin(cells[(k * bins + d) * 2 * moments :], bins, moments, width, rows)
            if weighted or corrected:
                _add_bin(rows, weighted, corrected)
            else:  # the same, compiled without what it does not need
                _add_bin(rows, np.bool_(0), np.bool_(0))  # type: ignore[arg-type]
        _conclude(rows, estimator)
        for j in range(_RESULT_COUNT):
            for i in range(width):
                results[j, np.uint64(k + i)] = rows[np.uint64((_RESULTS + j) * _COLUMNS + i)]


@jit
def _conclude(rows: np.ndarray, estimator: int) -> None:
    for i in range(_COLUMNS):
        t = rows[_TOTAL * _COLUMNS + i :: _COLUMNS]
        r = rows[_SHARES * _COLUMNS + i :: _COLUMNS]
        total = Group(t[0], t[1], t[2], t[3])
        # The rows are in the order of the fields. Numba cannot unpack an array with a star.
        sums = Shares(r[0], r[1], r[2], r[3], r[4], r[5], r[6], r[7], r[8], r[9], r[10], r[11])
        corrected = estimator != TRADITIONAL
        results = _estimates(total, sums, estimator) + _variances(total, sums, corrected)
        for j in range(_RESULT_COUNT):
            rows[np.uint64((_RESULTS + j) * _COLUMNS + i)] = results[j]


@jit
def _load_bin(cells: np.ndarray, bins: int, moments: int, width: int, rows: np.ndarray) -> None:
    for i in range(width):
        prefetch(cells, (i + _COLUMNS) * bins * 2 * moments * cells.itemsize)
        for outcome in range(2):
            first = (i * bins * 2 + outcome) * moments
            for m in range(WEIGHTED_MOMENTS):
                if m < PLAIN_MOMENTS or moments == WEIGHTED_MOMENTS:
                    at = np.uint64((outcome * _EVENTS + m) * _COLUMNS + i)
                    rows[at] = cells[np.uint64(first + m)]


@gufunc("(b,o,m),(),(c,q)->(b,o,c,q)")
def _influence(table: np.ndarray, estimator: int, shape: np.ndarray, out: np.ndarray) -> None:
    bins = table.shape[0]
    corrected = estimator != TRADITIONAL
    total = _group(table, 0, bins)
    error2 = 0.0
    if not _correctable(total):
        return
    for d in range(bins):
        error2 += table[d, 0, ERROR2] + table[d, 1, ERROR2]
    each = 1 / total.a
    unc, unc_by_y, res_by_y = _whole_sample_terms(total, corrected)
    bss_by_error2 = -each / unc if unc > 0 else 0.0
    bss_by_y = unc_by_y * error2 * bss_by_error2**2
    for d in range(bins):
        c = table[d, 0, ERROR] + (table[d, 1, WEIGHT] - table[d, 1, ERROR])
        rel, res = _lines(_group(table, d, d + 1), c, total.b / total.a, res_by_y, corrected)
        for y in range(2):
            out[d, y, 0, REL] = rel[y][0] * each
            out[d, y, 1, REL] = rel[y][1] * each
            out[d, y, 0, RES] = res[y][0] * each
            out[d, y, 0, UNC] = y * unc_by_y * each
            out[d, y, 0, BASE_RATE] = y * each
            out[d, y, 2, BRIER] = each
            out[d, y, 0, BSS] = y * bss_by_y
            out[d, y, 2, BSS] = bss_by_error2
