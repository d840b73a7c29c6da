"""The distribution that a forecast's quantiles imply.

The quantiles are joined by straight lines on normal probability paper, and the outermost lines go
on beyond them. So each *piece* is part of a normal distribution, and the quantiles of a normal
distribution give it back exactly. Equal quantiles make a value of its own, as no rain is.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xbride.meaning.conventions.precision import Slack
from xbride.meaning.forecasts.continuous import NARROWEST_RANK, Continuous, tying_range
from xbride.meaning.forecasts.distribution import Moments
from xbride.meaning.forecasts.normal import density, normal_area, normal_cdf

# The levels 0 and 1 lie infinitely far out on that paper. The way from such an end to the next
# level is taken as uniform, and drawn through these shares of it.
_TOWARDS_AN_END = np.array([1e-9, 1e-5, 1e-3, 0.01, 0.03, 0.0625, 0.125, 0.25, 0.375, 0.5, 0.75])


class Pieces(NamedTuple):
    """Each case's `corners`, on the last axis, at the normal scores `z`."""

    corners: np.ndarray
    z: np.ndarray

    @property
    def spreads(self) -> np.ndarray:
        return np.diff(self.corners) / np.diff(self.z)

    def around(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The number of the piece that x lies in, x less that piece's mean, and its spread."""
        piece = (self.corners[..., 1:-1] <= x[..., None]).sum(-1)
        first = _at(self.corners, piece)
        spread = (_at(self.corners, piece + 1) - first) / np.diff(self.z)[piece]
        return piece, x - first + spread * self.z[piece], spread

    def area_below(self, x: np.ndarray) -> np.ndarray:
        """The whole pieces before that of x, and its own from where it begins."""
        begins = normal_area(self.z[:-1], 1.0)
        begins[0] = 0
        whole = self.spreads * (normal_area(self.z[1:], 1.0) - begins)
        piece, distance, spread = self.around(x)
        before = _at(np.cumsum(whole, -1) - whole, piece)
        return before + normal_area(distance, spread) - spread * begins[piece]

    def mirrored(self) -> "Pieces":
        return Pieces(-self.corners[..., ::-1], -self.z[::-1])


@dataclass(frozen=True)
class Quantiles(Continuous):
    """Its values ascend, as its `levels` do."""

    name: str  # of the forecast, for an error
    levels: tuple[float, ...]

    @property
    def ranks(self) -> int:
        return len(self.levels) + 1

    def cdf(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        _, distance, spread = self._pieces(values).around(x)
        return normal_cdf(distance, spread)

    def area_below(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self._pieces(values).area_below(x)

    def area_above(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self._pieces(values).mirrored().area_below(-x.astype(float))

    def rank(
        self, values: np.ndarray, y: np.ndarray, slack: Slack
    ) -> tuple[np.ndarray, np.ndarray]:
        """Between two quantiles, y takes up all the levels between theirs.

        So a calibrated forecast is flat whatever its shape there, which was never issued.
        """
        low, high = tying_range(y, slack, values)
        below = (values < low[..., None]).sum(-1)
        is_tied = (values <= high[..., None]).sum(-1) > below
        first, last = super().rank(values, y, slack)
        edges = self._rank_edges
        return np.where(is_tied, first, edges[below]), np.where(is_tied, last, edges[below + 1])

    def rank_scatter(self, shapes: np.ndarray) -> np.ndarray:
        """Each gap between levels has the mean of the shapes over it."""
        bins = np.arange(self.ranks + 1)
        overlaps = np.diff(np.clip(bins, self._rank_edges[:-1, None], self._rank_edges[1:, None]))
        widths = overlaps.sum(-1, keepdims=True)
        in_gaps = overlaps @ shapes / widths
        return (in_gaps.T @ (in_gaps * widths) / self.ranks).ravel()

    @property
    def _rank_edges(self) -> np.ndarray:
        """Beyond a level of 0 or 1 there is still a sliver, for what should never happen."""
        inner = np.clip(
            np.array(self.levels) * self.ranks, NARROWEST_RANK, self.ranks - NARROWEST_RANK
        )
        return np.array([0, *inner, self.ranks])

    def moments(self, values: np.ndarray) -> Moments:
        from scipy.special import ndtr

        pieces = self._pieces(values)
        inner = pieces.z[1:-1]
        shares = np.diff(ndtr(inner), prepend=0, append=1)  # over each piece: ∫φ, ∫zφ and ∫z²φ
        first = -np.diff(density(inner), prepend=0, append=0)
        second = shares - np.diff(inner * density(inner), prepend=0, append=0)

        spreads = pieces.spreads
        centres = pieces.corners[..., :-1] - spreads * pieces.z[:-1]
        mean = centres @ shares + spreads @ first
        centres = centres - mean[..., None]
        variance = centres**2 @ shares + 2 * (centres * spreads) @ first + spreads**2 @ second
        return Moments(mean, variance, noise=np.zeros(()))

    def quantiles(self, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        issued = np.isclose(levels[:, None], self.levels, rtol=0, atol=1e-9)
        if issued.any(-1).all():
            return np.where(self.present(values)[..., None], values[..., issued.argmax(-1)], np.nan)
        pieces = self._pieces(values)
        z = ndtri(levels)
        piece = np.searchsorted(pieces.z[1:-1], z, "right")
        return pieces.corners[..., piece] + pieces.spreads[..., piece] * (z - pieces.z[piece])

    def rescaled(
        self, values: np.ndarray, origin: np.ndarray, factor: np.ndarray, target: np.ndarray
    ) -> np.ndarray:
        return (values - origin[..., None]) * factor[..., None] + target[..., None]

    def _pieces(self, values: np.ndarray) -> Pieces:
        from scipy.special import ndtri

        levels = np.array(self.levels)
        if levels.size < 2:
            raise ValueError(
                f"{self.name!r} has the one quantile {levels[0]:g}, which implies no distribution. "
                "Use the quantile score, or pair it with kind='value' to take it as a single value."
            )
        corners = np.where(self.present(values)[..., None], values.astype(float), np.nan)
        if levels[0] == 0:
            levels, corners = _with_bound(levels), _with_bound(corners)
        if levels[-1] == 1:
            levels, corners = (_with_bound(x[..., ::-1])[..., ::-1] for x in (levels, corners))
        return Pieces(corners, ndtri(levels))


def _with_bound(values: np.ndarray) -> np.ndarray:
    """Along the last axis, steps towards the first value in its place."""
    end = values[..., :1]
    steps = end + _TOWARDS_AN_END * (values[..., 1:2] - end)
    return np.concatenate([steps, values[..., 1:]], -1)


def _at(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """One value of each case, by its position on the last axis."""
    values = np.broadcast_to(values, (*positions.shape, values.shape[-1]))
    return np.take_along_axis(values, positions[..., None], -1)[..., 0]
