"""The rank histogram, a test of its flatness, and the spread-error ratio."""

from dataclasses import dataclass

import numpy as np

from xbride.statistics.means import each_mean, means, on_means
from xbride.statistics.statistic import (
    Results,
    Tables,
    cases_in,
    second_pass,
    side_by_side,
    with_limits,
    with_variance,
)
from xbride.statistics.variance.dependence import Spread

SHAPES = 3  # that the test looks for: a slope, a U or dome, and an S


@dataclass(frozen=True)
class Ranks:
    """Its tables are the means of each rank's share, and of the ensemble's variance and error²."""

    confidence: float | None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        second = means(tables[1])
        slopes = np.sqrt(second[..., :1] / second[..., 1:]) * [0.5, -0.5] / second
        parts = [[each_mean(tables[0]), None], [None, on_means(tables[1], slopes[..., None])]]
        return side_by_side(parts, tables)

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        spread = second_pass(spread)
        frequency, (variance, error) = means(tables[0]), np.moveaxis(means(tables[1]), -1, 0)
        results = with_variance("rank_frequency", frequency, spread.variance[..., :-1])
        ratio = np.where(error > 0, np.sqrt(variance / error), np.nan)
        results |= with_variance("spread_error_ratio", ratio, spread.variance[..., -1])
        scales = {"rank_frequency": "share", "spread_error_ratio": "positive"}
        results = with_limits(results, scales, self.confidence, spread.dof)
        pvalue = flatness(frequency, spread.matrix[..., :-1, :-1], spread.dof)
        return results | {"flatness_pvalue": pvalue, "n": cases_in(tables[0])}


def flatness(frequency: np.ndarray, covariance: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Hotelling's test that the histogram has no part along the first orthogonal polynomials."""
    from scipy.special import fdtrc

    size = frequency.shape[-1]
    count = min(SHAPES, size - 1)
    shapes = np.linalg.qr(np.vander(np.linspace(-1, 1, size), count + 1, increasing=True))[0][:, 1:]
    known = np.isfinite(covariance).all((-1, -2)) & (dof > count - 0.5)
    parts = np.nan_to_num(frequency) @ shapes
    scatter = shapes.T @ np.nan_to_num(covariance) @ shapes + 1e-18 * np.eye(count)
    squares = (
        parts * np.linalg.solve(scatter + 1e-9 * scatter * np.eye(count), parts[..., None])[..., 0]
    ).sum(-1)
    freedom = dof - count + 1
    return np.where(known, fdtrc(count, freedom, squares * freedom / (count * (dof + 1))), np.nan)
