"""Probabilities, by logistic regression on their own log odds (Platt 1999).

    logit(calibrated) = intercept + slope · logit((p·M + ½) / (M + 1))

A reliable forecast has the intercept 0 and the slope 1, and one that knows nothing has the slope 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xbride.calibrating.method import Known
from xbride.calibrating.shrinking import Scatter, ratio, shrunk_intercept, shrunk_slope
from xbride.calibrating.stand_ins import POWERS, powers, stand_ins
from xbride.inference.cases.readers import (
    WHOLE_RANGE,
    Encoding,
    require_outcomes,
    require_probabilities,
)

IN_PERCENT = 100  # the M of probabilities that no members gave
NEWTON_STEPS = 5
# A weak prior, N(0, 3²), keeps the bias in log odds finite where the event never happens.
PRECISION_OF_NO_BIAS = 1 / 9


@dataclass(frozen=True)
class Logistic:
    """`members` is M. The two `Encoding`s say how the probabilities and outcomes are stored."""

    members: int
    of_forecast: Encoding
    of_observed: Encoding

    name = "logistic"
    coefficients = ("intercept", "slope")
    term_count = 2 * POWERS

    def predictors(self, values: np.ndarray) -> Sequence[np.ndarray]:
        p = self.of_forecast.read(values[..., 0], WHOLE_RANGE).astype(float)
        require_probabilities(self.of_forecast, p)
        return [np.log((p * self.members + 0.5) / ((1 - p) * self.members + 0.5))]

    def terms(self, predictors: Sequence[np.ndarray], y: np.ndarray) -> list[np.ndarray]:
        y = self.of_observed.read(y, WHOLE_RANGE)
        require_outcomes(self.of_observed, y)
        return [*powers(predictors[0], 1 - y), *powers(predictors[0], y)]

    def cases(self, sums: np.ndarray) -> np.ndarray:
        return sums[0] + sums[POWERS]

    def fitted(self, sums: np.ndarray, known: Known) -> list[np.ndarray]:
        """Maximise the likelihood by Newton's steps, and shrink the line after each."""
        x, cases = np.concatenate([stand_ins(sums[:POWERS]), stand_ins(sums[POWERS:])], 1)
        outcomes = np.reshape([0, 0, 1, 1], (-1, *[1] * (x.ndim - 1)))
        count = self.cases(sums)
        events = sums[POWERS]
        is_fixed = _can_have_rate(events, count, known)
        intercept = np.log((events + 0.5) / (count - events + 0.5))
        slope = np.zeros_like(intercept)
        for _ in range(NEWTON_STEPS):
            log_odds = intercept + slope * x
            p = _probability(log_odds)
            scatter = _working_scatter(x, log_odds, cases * p * (1 - p), cases * (outcomes - p))
            slope = shrunk_slope(scatter, known.independent)
            intercept = shrunk_intercept(_with_prior(scatter), slope, known.independent)
            if is_fixed.any():
                level = scatter.y + ratio(count * known.mean - events, scatter.precision)
                intercept = np.where(is_fixed, level - slope * scatter.x, intercept)
        return [intercept, slope]

    def issued(
        self, values: np.ndarray, predictors: Sequence[np.ndarray], coefficients: np.ndarray
    ) -> np.ndarray:
        return self._calibrated(predictors, coefficients)[..., None]

    def error(
        self, predictors: Sequence[np.ndarray], coefficients: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        return (self._calibrated(predictors, coefficients) - y) ** 2

    def _calibrated(self, predictors: Sequence[np.ndarray], coefficients: np.ndarray) -> np.ndarray:
        intercept, slope = coefficients
        return _probability(intercept + slope * predictors[0])


def _probability(log_odds: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-log_odds))


def _working_scatter(
    x: np.ndarray, log_odds: np.ndarray, precision: np.ndarray, residuals: np.ndarray
) -> Scatter:
    """Return the points whose weighted line is Newton's next step."""
    total = precision.sum(0)
    centre = ratio((precision * x).sum(0), total)
    weighted_y = precision * log_odds + residuals
    away = x - centre
    return Scatter(
        precision=total,
        x=centre,
        y=ratio(weighted_y.sum(0), total),
        xx=(precision * away**2).sum(0),
        xy=(weighted_y * away).sum(0),
    )


def _with_prior(scatter: Scatter) -> Scatter:
    own = scatter.precision / (scatter.precision + PRECISION_OF_NO_BIAS)
    return scatter._replace(y=scatter.x + own * (scatter.y - scatter.x))


def _can_have_rate(events: np.ndarray, count: np.ndarray, known: Known) -> np.ndarray:
    """Say where the cases that are left out could bring the base rate to that of the quantile.

    There the mean probability is set to that rate. The other years' own rate would be too low just
    when the event happens. Elsewhere tied values, such as dry days, hold the threshold.
    """
    shortfall = count * known.mean - events
    outside = count * known.left_out
    return (count > 0) & (abs(shortfall - outside * (0.5 - known.mean)) <= outside / 2 + 1)
