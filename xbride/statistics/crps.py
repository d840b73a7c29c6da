"""The CRPS and its decomposition by Hersbach (2000)."""

from dataclasses import dataclass

import numpy as np

from xbride.statistics.climate import FITTED, HONEST, skill_against
from xbride.statistics.means import each_mean, means, on_means
from xbride.statistics.statistic import (
    Results,
    Tables,
    cases_in,
    second_pass,
    side_by_side,
    skill_of,
    with_limits,
    with_variance,
)
from xbride.statistics.variance.dependence import Spread

CRPS, FAIR, POTENTIAL, UNC = range(4)
_SCALES = {
    **dict.fromkeys(("crps", "crps_fair", "unc"), "positive"),
    **{"crpss": "skill", "rel": "square", "res": "plain"},
}


@dataclass(frozen=True)
class Crps:
    """Its tables: the means of the CRPS, the fair one, Hersbach's terms and the climate's CRPS."""

    confidence: float | None
    estimators: tuple[str, ...] = ("traditional",)

    def series(self, tables: Tables) -> list[str]:
        return ["crps", "crps_fair", "potential", "unc", "honest"]

    def influence(self, tables: Tables) -> list[np.ndarray]:
        own = [each_mean(table)[..., :1] for table in tables[:2]]
        own += [
            on_means(tables[2], potential(means(tables[2]))[1][..., None]),
            each_mean(tables[3])[..., [FITTED, HONEST]],
        ]
        return side_by_side(
            [[part if i == j else None for j in range(4)] for i, part in enumerate(own)], tables
        )

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        spread = second_pass(spread)
        crps, fair, unc = (means(tables[i])[..., 0] for i in (CRPS, FAIR, UNC))
        best, cov = potential(means(tables[POTENTIAL]))[0], spread.matrix
        results = with_variance("crps", crps, cov[..., CRPS, CRPS])
        results |= with_variance("crps_fair", fair, cov[..., FAIR, FAIR])
        results |= skill_of("crpss", crps, unc, spread, CRPS, UNC)
        for name, value, i in (("rel", crps, CRPS), ("res", unc, UNC)):
            variance = cov[..., i, i] - 2 * cov[..., i, POTENTIAL] + cov[..., POTENTIAL, POTENTIAL]
            results |= with_variance(name, value - best, np.maximum(variance, 0))
        results |= with_variance("unc", unc, cov[..., UNC, UNC])
        results = with_limits(results, _SCALES, self.confidence, spread.dof)
        results |= skill_against(
            tables[UNC], "crpss_fair", fair, spread, (FAIR, 4), self.confidence
        )
        return results | {"n": cases_in(tables[0])}


def potential(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The CRPS that calibration would leave, Σ g·o·(1 - o), and its derivatives by the mean terms.

    Between neighbouring members, α is the mean length below the observation and β that above it.
    """
    size = terms.shape[-1] // 2 - 1
    above, below, (low, high) = (
        terms[..., :size],
        terms[..., size:-2],
        np.moveaxis(terms[..., -2:], -1, 0),
    )
    alpha, beta = np.maximum(np.diff(below), 0), np.maximum(np.diff(above), 0)
    o = np.where(alpha + beta > 0, beta / (alpha + beta), 0)
    value = (alpha * o).sum(-1) + above[..., 0] * (1 - low) - below[..., -1] * (1 - high)

    slopes = np.zeros(terms.shape)
    for first, by_length in ((0, (1 - o) ** 2), (size, o**2)):
        slopes[..., first + 1 : first + size] += by_length
        slopes[..., first : first + size - 1] -= by_length
    slopes[..., 0] += 1 - low
    slopes[..., 2 * size - 1] -= 1 - high
    slopes[..., -2], slopes[..., -1] = -above[..., 0], below[..., -1]
    return value, slopes
