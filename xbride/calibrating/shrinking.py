"""Borrowing strength from the other places and seasons, by empirical Bayes.

A *cell* is one season at one place, and arrays are (..., place, season). Each cell's estimate moves
toward what the others lead one to expect, as far as its own noise explains the distance. How much
the cells really differ is found by the method of moments (DerSimonian and Laird 1986).
"""

from typing import NamedTuple

import numpy as np

PLACES, SEASONS, CELLS = (-2,), (-1,), (-2, -1)
# No estimate moves by more standard errors than this, so that one mountain among many plains keeps
# its own correction (Efron and Morris 1972).
FURTHEST = 2.0
# A weak prior, N(0.5, 2²), keeps the slope finite where the forecast never varies or never errs.
USUAL_SLOPE, PRECISION_OF_USUAL_SLOPE = 0.5, 0.25


class Scatter(NamedTuple):
    """What a straight line through each cell's points (x, y) is drawn from.

    The points are weighted by their precision. `xx` and `xy` are sums of products about the means.
    """

    precision: np.ndarray
    x: np.ndarray
    y: np.ndarray
    xx: np.ndarray
    xy: np.ndarray


def shrunk_slope(scatter: Scatter, independent: np.ndarray) -> np.ndarray:
    """Return each cell's slope, which is never negative."""
    prior = PRECISION_OF_USUAL_SLOPE
    own = (scatter.xy + prior * USUAL_SLOPE) / (scatter.xx + prior)
    slope = np.maximum(shrunk(own, scatter.xx, independent), 0)
    # With no case of its own, a cell does not know which value to draw its forecasts toward.
    return np.where(scatter.precision > 0, slope, 1)


def shrunk_intercept(
    scatter: Scatter, slope: np.ndarray, independent: np.ndarray, scale: np.ndarray | float = 1.0
) -> np.ndarray:
    """Return the intercept that corrects each cell's mean bias, shrunk in units of `scale`."""
    is_known = scatter.precision > 0
    level = scatter.x - mean(scatter.x, is_known, CELLS)
    bias = (scatter.x - scatter.y) / scale
    bias = shrunk(bias, scatter.precision * scale**2, independent, is_known * level / scale)
    return (1 - slope) * scatter.x - scale * bias


def shrunk(
    estimate: np.ndarray,
    precision: np.ndarray,
    independent: np.ndarray,
    covariate: np.ndarray | None = None,
) -> np.ndarray:
    """Shrink a place's mean, a season's departure at all places, and what is left of each cell.

    Places and seasons may be expected to differ along a `covariate`. A season's cases lie close
    together in time, so only the share `independent` of their precision is trusted.
    """
    of_places = precision.sum(SEASONS, keepdims=True)
    by_place = mean(estimate, precision, SEASONS)
    overall = mean(by_place, of_places, PLACES)
    expected_places = overall
    expected_departures = 0 * overall
    if covariate is not None:
        level = mean(covariate, precision, SEASONS)
        across = (of_places > 0) * (level - mean(level, of_places, PLACES))
        within = (precision > 0) * (covariate - level)
        expected_places = overall + _trend(by_place - overall, of_places, across)
        expected_departures = _trend(estimate - by_place, precision, within)
    fitted = int(covariate is not None)
    places = expected_places + _toward_zero(by_place - expected_places, of_places, 1 + fitted)
    if estimate.shape[-1] == 1:
        return places

    precision = independent * precision
    # Neighbours share their weather, so all places together may know no more of a season than one.
    count = _count(of_places)
    of_seasons = ratio(precision.sum(PLACES, keepdims=True), count)
    departures = estimate - by_place - expected_departures
    seasons = _toward_zero(mean(departures, precision, PLACES), of_seasons, 1 + fitted)
    rest = _toward_zero(departures - seasons, precision, count + fitted)
    return places + expected_departures + seasons + rest


def mean(values: np.ndarray, weights: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Return the weighted mean, or zero where nothing has weight."""
    return ratio((values * weights).sum(axes, keepdims=True), weights.sum(axes, keepdims=True))


def ratio(sums: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Divide, and give zero where the `total` is none."""
    return sums / np.where(total > 0, total, np.inf)


def _trend(departures: np.ndarray, precision: np.ndarray, covariate: np.ndarray) -> np.ndarray:
    weighted = precision * covariate
    products = ((weighted * each).sum(CELLS, keepdims=True) for each in (departures, covariate))
    return ratio(*products) * covariate


def _toward_zero(
    departures: np.ndarray, precision: np.ndarray, fitted: np.ndarray | int
) -> np.ndarray:
    """Keep the part of each departure that is real, where so many terms have been `fitted`."""
    count = _count(precision)
    dof = count - fitted
    excess = (precision * departures**2).sum(CELLS, keepdims=True) - dof
    between = ratio(np.maximum(excess, 0) * count, dof * precision.sum(CELLS, keepdims=True))
    noise = departures / (1 + between * precision)
    furthest = FURTHEST / np.sqrt(precision)
    return departures - np.clip(noise, -furthest, furthest)


def _count(precision: np.ndarray) -> np.ndarray:
    return (precision > 0).sum(CELLS, keepdims=True)
