"""Values, by a normal distribution whose mean and variance follow the forecast's (EMOS).

    mean = intercept + slope · m        variance = variance + variance_slope · s²

Here m and s² are the forecast's own mean and variance (Gneiting et al. 2005). For amounts that are
never negative, such as rain, all this holds for their square roots, and the part of the
distribution below zero is the chance of a dry day (Messner et al. 2014).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from xbride._kernels.calibration import moments_of_members, normal_members
from xbride.calibrating.method import Known
from xbride.calibrating.shrinking import (
    CELLS,
    SEASONS,
    Scatter,
    mean,
    ratio,
    shrunk,
    shrunk_intercept,
    shrunk_slope,
)
from xbride.calibrating.stand_ins import POWERS, StandIns, powers, stand_ins
from xbride.meaning.forecasts.distribution import Distribution
from xbride.meaning.forecasts.ensemble import Ensemble

Shape = Literal["normal", "amount", "rain"]  # of rain, members are often both dry and wet

PRODUCTS = 6  # 1, x, y, xx, xy and yy
STEPS = 2  # the line is weighted by the variance, which is that about the line
STEPS_WITH_DRY_DAYS = 8
ROUNDING = 1e-12  # of a sum of squares. Less than this share of it is no scatter
FROM_PACKING = 0.002  # of the total, which the rounding of dry days may put below zero
FEWEST_CONSTANT = 8  # equal observations that show a cell to be constant, and not rounded


class _Sums(NamedTuple):
    """Of the cases of each cell, each with some weight."""

    n: np.ndarray
    x: np.ndarray
    y: np.ndarray
    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray

    def squared_errors(self, intercept: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """Return the sum of (y - intercept - slope · x)²."""
        level = intercept * (intercept * self.n + 2 * slope * self.x - 2 * self.y)
        return self.yy + slope * (slope * self.xx - 2 * self.xy) + level

    def scatter(self, variance: np.ndarray) -> Scatter:
        x, y = ratio(self.x, self.n), ratio(self.y, self.n)
        xx = self.xx - x * self.x
        is_varied = xx > ROUNDING * self.xx
        xy = self.xy - x * self.y
        return Scatter(
            self.n / variance, x, y, is_varied * xx / variance, is_varied * xy / variance
        )


@dataclass(frozen=True)
class NormalRegression:
    """It reads forecasts by their `distribution`, and takes the roots of rain and amounts.

    Members stay members. Other forecasts become quantiles at `levels`, or else a mean and a spread.
    """

    distribution: Distribution
    shape: Shape
    levels: tuple[float, ...]
    observed_name: str

    coefficients = ("intercept", "slope", "variance", "variance_slope")

    @property
    def name(self) -> str:
        return "censored normal" if self.nonnegative else "normal"

    @property
    def nonnegative(self) -> bool:
        return self.shape != "normal"

    @property
    def term_count(self) -> int:
        return 2 * PRODUCTS + 1 + (1 + POWERS) * self.nonnegative

    def predictors(self, values: np.ndarray) -> Sequence[np.ndarray]:
        x, spread = moments_of_members(self.distribution.members(values), self.nonnegative)
        # A dry member cannot say how dry it is, so the mean flattens out toward zero. Its root
        # straightens that, without which a perfect ensemble would lose 0.02 of its skill.
        return (np.sqrt(x) if self.shape == "rain" else x), spread

    def terms(self, predictors: Sequence[np.ndarray], y: np.ndarray) -> list[np.ndarray]:
        """The `_Sums` of the cases that are not dry; those times s²; and s⁴.

        Amounts add how far the observation is below zero, and the `powers` of the dry cases.
        """
        x, spread = predictors
        below_zero = np.maximum(-y, 0)
        y = self._transformed(y)
        is_exact = y > 0 if self.nonnegative else np.ones(y.shape)
        plain = [is_exact, is_exact * x, y, is_exact * x * x, x * y, y * y]
        terms = [*plain, *(spread * term for term in plain), is_exact * spread**2]
        return [*terms, below_zero, *powers(x, y == 0)] if self.nonnegative else terms

    def cases(self, sums: np.ndarray) -> np.ndarray:
        return sums[0] + sums[-POWERS] if self.nonnegative else sums[0]

    def fitted(self, sums: np.ndarray, known: Known) -> list[np.ndarray]:
        exact = _Sums(*sums[:PRODUCTS])
        by_spread = _Sums(*sums[PRODUCTS : 2 * PRODUCTS])
        if self.nonnegative:
            self._require_no_negatives(sums[-POWERS - 1].sum(), exact.yy.sum())
        spread = ratio(by_spread.n, exact.n)
        count = self.cases(sums)
        level = ratio(exact.y, count)
        is_constant = (count >= FEWEST_CONSTANT) & (
            exact.yy - level * exact.y <= ROUNDING * exact.yy
        )
        varying = sums * ~is_constant
        exact = _Sums(*varying[:PRODUCTS])
        dry = stand_ins(varying[-POWERS:]) if self.nonnegative else None
        intercept, slope, variance = _line_and_variance(exact, dry, spread, known)

        share = (spread > 0) * _share_of_spread(exact, by_spread, sums[2 * PRODUCTS], slope)
        intercept = np.where(np.isnan(known.mean), intercept, (1 - slope) * known.mean)
        others = slope, variance * (1 - share), ratio(variance * share, spread)
        return [np.where(is_constant, level, intercept), *(each * ~is_constant for each in others)]

    def issued(
        self, values: np.ndarray, predictors: Sequence[np.ndarray], coefficients: np.ndarray
    ) -> np.ndarray:
        from scipy.special import ndtri

        x, spread = predictors
        intercept, slope, variance, variance_slope = coefficients
        centre = intercept + slope * x
        deviation = np.sqrt(variance + variance_slope * spread)
        if isinstance(self.distribution, Ensemble) and self.distribution.member_count > 1:
            return normal_members(values, centre, deviation, self.nonnegative)
        if not self.levels:
            return np.stack([centre, deviation], -1)
        # The least and the greatest value of a normal distribution are infinite.
        scores = ndtri(np.clip(self.levels, 0.001, 0.999))
        quantiles = centre[..., None] + deviation[..., None] * scores
        return np.maximum(quantiles, 0) ** 2 if self.nonnegative else quantiles

    def error(
        self, predictors: Sequence[np.ndarray], coefficients: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        centre = coefficients[0] + coefficients[1] * predictors[0]
        return np.abs(np.maximum(centre, 0) ** 2 - y if self.nonnegative else centre - y)

    def _transformed(self, y: np.ndarray) -> np.ndarray:
        y = y.astype(float)
        return np.sqrt(np.maximum(y, 0)) if self.nonnegative else y

    def _require_no_negatives(self, below_zero: float, above_zero: float) -> None:
        if below_zero > FROM_PACKING * above_zero:
            raise ValueError(
                f"{self.observed_name!r} has negative values, but is calibrated as an amount that "
                "is never below zero, as rain is. Pass nonnegative=False; or if they are flags, "
                "name them with missing=."
            )


def _line_and_variance(
    exact: _Sums, dry: StandIns | None, spread: np.ndarray, known: Known
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the intercept, the slope, and the variance of the observations about that line."""
    intercept = ratio(exact.y, exact.n)
    slope = np.zeros_like(intercept)
    if dry is None:
        variance = _shrunk_variance(exact.squared_errors(intercept, slope), exact, spread, known)
    else:
        intercept, variance = _climate_with_dry_days(exact, dry)
    for _ in range(STEPS if dry is None else STEPS_WITH_DRY_DAYS):
        working = exact if dry is None else _with_dry_days(exact, dry, intercept, slope, variance)
        scatter = working.scatter(variance)
        scale = np.sqrt(_at_each_place(variance, working.n))
        slope = shrunk_slope(scatter, known.independent)
        intercept = shrunk_intercept(scatter, slope, known.independent, scale)

        squares = exact.squared_errors(scatter.y - slope * scatter.x, slope)
        if dry is not None:
            distance = (scatter.y + slope * (dry.x - scatter.x)) / np.sqrt(variance)
            seen = exact.n - (dry.cases * distance * _hazard(distance)).sum(0)
            squares *= exact.n / np.maximum(seen, np.maximum(exact.n, 1) / 4)
        variance = _shrunk_variance(squares, exact, spread, known)
    return intercept, slope, variance


def _at_each_place(variance: np.ndarray, cases: np.ndarray) -> np.ndarray:
    found = mean(variance, cases, SEASONS)
    return np.where(found > 0, found, variance.mean(SEASONS, keepdims=True))


def _shrunk_variance(
    squares: np.ndarray, exact: _Sums, spread: np.ndarray, known: Known
) -> np.ndarray:
    """Shrink the logarithm of the errors' variance, toward a line in that of the forecast's."""
    from scipy.special import digamma

    dof = np.maximum(exact.n - 1, 0)
    least = ROUNDING * mean(ratio(exact.yy, exact.n), exact.n, CELLS) + 1e-100
    half = np.maximum(dof, 1) / 2
    unbiased = np.log(np.maximum(squares, least) / 2) - digamma(half)
    # Rounded observations may show no scatter at all, which counts only if no cell has any.
    precision = dof**2 / (2 * dof + 2) * np.where(squares > ROUNDING * exact.yy, 1, ROUNDING)
    covariate = np.log(spread + 1e-3 * mean(spread, exact.n, SEASONS) + least)
    return np.exp(shrunk(unbiased, precision, known.independent, covariate))


def _share_of_spread(
    exact: _Sums, by_spread: _Sums, squared_spreads: np.ndarray, slope: np.ndarray
) -> np.ndarray:
    """Return the share of the variance that follows the spread, which is one for all cells.

    It is the slope of the squared errors on s², each taken over its mean in the cell.
    """
    intercept = ratio(exact.y - slope * exact.x, exact.n)
    squares = exact.squared_errors(intercept, slope)
    is_telling = (exact.n > 2) & (by_spread.n > 0) & (squares > ROUNDING * exact.yy)
    together = ratio(by_spread.squared_errors(intercept, slope), by_spread.n * squares)
    alone = ratio(squared_spreads, by_spread.n**2)
    covariance, variance = (
        (is_telling * exact.n * (exact.n * products - 1)).sum(CELLS, keepdims=True)
        for products in (together, alone)
    )
    is_varied = variance > 1e-6 * exact.n.sum(CELLS, keepdims=True)
    return is_varied * np.clip(ratio(covariance, variance), 0, 1)


def _climate_with_dry_days(wet: _Sums, dry: StandIns) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance that give the share of wet days, and their mean root."""
    from scipy.special import ndtri

    distance = ndtri((wet.n + 0.5) / (wet.n + dry.cases.sum(0) + 1))
    usual = mean(ratio(wet.y, wet.n), wet.n, CELLS) + 1e-50
    deviation = np.where(wet.n > 0, ratio(wet.y, wet.n), usual) / (distance + _hazard(-distance))
    return distance * deviation, deviation**2


def _with_dry_days(
    wet: _Sums, dry: StandIns, intercept: np.ndarray, slope: np.ndarray, variance: np.ndarray
) -> _Sums:
    """Add the dry days as the weighted points whose line is Newton's next step."""
    deviation = np.sqrt(variance)
    centre = intercept + slope * dry.x
    distance = centre / deviation
    hazard = _hazard(distance)
    weight = dry.cases * hazard * (hazard - distance)
    weighted_y = weight * centre - dry.cases * deviation * hazard
    return wet._replace(
        n=wet.n + weight.sum(0),
        x=wet.x + (weight * dry.x).sum(0),
        y=wet.y + weighted_y.sum(0),
        xx=wet.xx + (weight * dry.x**2).sum(0),
        xy=wet.xy + (weighted_y * dry.x).sum(0),
    )


def _hazard(distance: np.ndarray) -> np.ndarray:
    """Return φ(d) / Φ(-d), for a mean that lies so many deviations above zero."""
    from scipy.special import erfcx

    return np.sqrt(2 / np.pi) / erfcx(distance / np.sqrt(2))
