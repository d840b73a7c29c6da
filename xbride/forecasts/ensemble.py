"""Members that are equally likely. A single value is an ensemble of one."""

from dataclasses import dataclass

import numpy as np

from xbride.conventions.precision import Slack
from xbride.forecasts.distribution import CrpsParts, Moments
from xbride.forecasts.weighting import Weighting
from xbride.kernels.crps import ensemble_terms
from xbride.kernels.members import as_floats, has_members, shares_beyond
from xbride.kernels.ranks import null_covariances


@dataclass(frozen=True)
class Ensemble:
    """A missing member shrinks the ensemble."""

    size: int
    levels: tuple[float, ...] = ()

    @property
    def member_count(self) -> int:
        return self.size

    @property
    def ranks(self) -> int:
        return self.size + 1

    def present(self, values: np.ndarray) -> np.ndarray:
        return has_members(values)

    def beyond(
        self, values: np.ndarray, thresholds: np.ndarray, op: str, slack: Slack
    ) -> tuple[np.ndarray, np.ndarray]:
        return shares_beyond(values, thresholds, op, slack.at if slack else None)

    def crps(
        self, values: np.ndarray, y: np.ndarray, weighting: Weighting
    ) -> tuple[np.ndarray, np.ndarray]:
        parts = self.crps_parts(values, y, weighting)
        return parts.crps, parts.fair

    def crps_parts(self, values: np.ndarray, y: np.ndarray, weighting: Weighting) -> CrpsParts:
        members = as_floats(weighting.chained(values))
        scores, terms = ensemble_terms(members, weighting.chained(y[..., None])[..., 0])
        return CrpsParts(crps=scores[..., 0], fair=scores[..., 1], terms=terms, excess=0.0)

    def rank(
        self, values: np.ndarray, y: np.ndarray, near: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        members = as_floats(values)
        low, high = (end[..., None] for end in tying_range(y, near, members))
        width = self.ranks / ((~np.isnan(members)).sum(-1) + 1)
        return (members < low).sum(-1) * width, ((members <= high).sum(-1) + 1) * width

    def rank_scatter(
        self, values: np.ndarray, y: np.ndarray, near: np.ndarray, shapes: np.ndarray
    ) -> np.ndarray:
        return null_covariances(as_floats(values), y, near, shapes)

    def mean(self, values: np.ndarray) -> np.ndarray:
        mean = np.asarray(values.mean(-1, dtype=float))
        if (gappy := np.isnan(mean)).any():
            members = values[gappy]
            mean[gappy] = np.nansum(members, -1, dtype=float) / (~np.isnan(members)).sum(-1)
        return mean

    def moments(self, values: np.ndarray) -> Moments:
        mean = self.mean(values)
        deviations = values - mean[..., None]
        missing = np.isnan(deviations)
        np.copyto(deviations, 0, where=missing)
        count = self.size - missing.sum(-1)
        squares = np.einsum("...m,...m->...", deviations, deviations)
        variance = np.where(count > 1, squares / (count - 1), np.nan)
        return Moments(mean, variance, noise=variance / count)

    def quantiles(self, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The i-th of n members is at i/(n + 1), which is how often one more would lie below it."""
        ordered = np.sort(as_floats(values))
        count = (~np.isnan(ordered)).sum(-1, keepdims=True)
        position = np.clip(levels * (count + 1) - 1, 0, np.maximum(count - 1, 0))
        lower, upper = (
            np.take_along_axis(ordered, rounded(position).astype(int), -1)
            for rounded in (np.floor, np.ceil)
        )
        return lower + (position % 1) * (upper - lower)

    def members(self, values: np.ndarray) -> np.ndarray:
        return values

    def shifted(self, values: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        return values + amounts[..., None]


def tying_range(
    y: np.ndarray, near: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest that equal y, in the precision of the `values`."""
    dtype = as_floats(np.empty(0, values.dtype)).dtype
    return (y - near).astype(dtype), (y + near).astype(dtype)
