"""Members that are equally likely. A single value is an ensemble of one."""

from dataclasses import dataclass

import numpy as np

from xbride._kernels.members import as_floats, has_members, shares_beyond
from xbride.meaning.conventions.precision import Slack
from xbride.meaning.forecasts.distribution import Wanted
from xbride.meaning.forecasts.quantiles import Quantiles
from xbride.meaning.forecasts.weighting import Weighting


@dataclass(frozen=True)
class Ensemble:
    """A missing member shrinks the ensemble."""

    member_count: int
    levels: tuple[float, ...] = ()

    @property
    def size(self) -> int:
        return self.member_count

    @property
    def ranks(self) -> int:
        return self.member_count + 1

    def present(self, values: np.ndarray) -> np.ndarray:
        return has_members(values)

    def beyond(
        self, values: np.ndarray, thresholds: np.ndarray, op: str, slack: Slack
    ) -> tuple[np.ndarray, np.ndarray]:
        return shares_beyond(values, thresholds, op, slack.at if slack else None)

    def outline(
        self, values: np.ndarray, y: np.ndarray, slack: Slack, weighting: Weighting, wanted: Wanted
    ) -> tuple[np.ndarray, np.ndarray]:
        return as_floats(weighting.chained(values)), np.empty((*y.shape, 0))

    def rank_scatter(self, shapes: np.ndarray) -> np.ndarray:
        return np.eye(shapes.shape[1]).ravel()

    def mean(self, values: np.ndarray) -> np.ndarray:
        mean = np.asarray(values.mean(-1, dtype=float))
        if (gappy := np.isnan(mean)).any():
            members = values[gappy]
            mean[gappy] = np.nansum(members, -1, dtype=float) / (~np.isnan(members)).sum(-1)
        return mean

    def quantiles(self, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
        ordered = np.sort(as_floats(values))
        count = (~np.isnan(ordered)).sum(-1, keepdims=True)
        position = np.clip(self._position(levels, count), 0, np.maximum(count - 1, 0))
        lower, upper = (
            np.take_along_axis(ordered, rounded(position).astype(int), -1)
            for rounded in (np.floor, np.ceil)
        )
        return lower + (position % 1) * (upper - lower)

    def members(self, values: np.ndarray) -> np.ndarray:
        return values

    def rescaled(
        self, values: np.ndarray, origin: np.ndarray, factor: np.ndarray, target: np.ndarray
    ) -> np.ndarray:
        return (values - origin[..., None]) * factor[..., None] + target[..., None]

    def _position(self, levels: np.ndarray, count: np.ndarray) -> np.ndarray:
        """The i-th of n members is at i/(n + 1), which is how often one more would lie below it."""
        return levels * (count + 1) - 1


@dataclass(frozen=True)
class CalibratedMembers(Ensemble):
    """The quantiles of a distribution at (i - ½) / M. They are no draws, and so have no noise."""

    @property
    def size(self) -> int:
        return 0

    def rank_scatter(self, shapes: np.ndarray) -> np.ndarray:
        levels = (np.arange(self.member_count) + 0.5) / self.member_count
        return Quantiles("", tuple(levels)).rank_scatter(shapes)

    def _position(self, levels: np.ndarray, count: np.ndarray) -> np.ndarray:
        return levels * count - 0.5
