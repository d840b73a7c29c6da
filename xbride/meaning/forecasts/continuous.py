"""What follows from a distribution function, for the forecasts that are not members."""

from abc import ABC, abstractmethod

import numpy as np

from xbride._kernels.ensembles.terms import KNOWN
from xbride._kernels.members import as_floats, as_strict_limits
from xbride.meaning.conventions.precision import Slack
from xbride.meaning.forecasts.distribution import Moments, Wanted
from xbride.meaning.forecasts.weighting import Weighting

# So many quantiles stand for the distribution in the CRPS's components and in its own climatology.
# They leave a calibrated normal forecast a `rel` of 0.0001 standard deviations.
EQUIVALENT_MEMBERS = 50
NARROWEST_RANK = 1e-9  # a stretch of no width could not be shared out


class Continuous(ABC):
    """A case is missing if any of its values is."""

    size = 0
    member_count = EQUIVALENT_MEMBERS

    @property
    @abstractmethod
    def ranks(self) -> int: ...

    @abstractmethod
    def cdf(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """F(x), the probability of x or less."""

    @abstractmethod
    def area_below(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The integral of F² up to x."""

    @abstractmethod
    def area_above(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The integral of (1 - F)² from x on."""

    @abstractmethod
    def moments(self, values: np.ndarray) -> Moments: ...

    @abstractmethod
    def quantiles(self, values: np.ndarray, levels: np.ndarray) -> np.ndarray: ...

    def present(self, values: np.ndarray) -> np.ndarray:
        return ~np.isnan(values).any(-1)

    def beyond(
        self, values: np.ndarray, thresholds: np.ndarray, op: str, slack: Slack
    ) -> tuple[np.ndarray, np.ndarray]:
        limits = as_strict_limits(thresholds, op, slack.at if slack else None, values.dtype)
        below = np.stack([self.cdf(values, limit) for limit in np.moveaxis(limits, -1, 0)], -1)
        return 1 - below if op[0] == ">" else below, self.present(values).astype(np.int16)

    def crps(self, values: np.ndarray, y: np.ndarray, weighting: Weighting) -> np.ndarray:
        """The integral of F² below y and of (1 - F)² above it. It is fair as it is."""
        score = np.zeros(())
        for low, high in weighting.stretches:
            inside = y if low is None and high is None else np.clip(y, low, high)
            score = score + self.area_below(values, inside) + self.area_above(values, inside)
            if low is not None:
                score = score - self.area_below(values, low)
            if high is not None:
                score = score - self.area_above(values, high)
        return np.maximum(score, 0)

    def outline(
        self, values: np.ndarray, y: np.ndarray, slack: Slack, weighting: Weighting, wanted: Wanted
    ) -> tuple[np.ndarray, np.ndarray]:
        moments = self.moments(values)
        known = {"mean": moments.mean, "variance": moments.variance}
        members = np.empty((*y.shape, 0))
        if wanted.crps:
            known["crps"] = self.crps(values, y, weighting)
            members = weighting.chained(self.members(values))
        if wanted.rank:
            known["first"], known["last"] = self.rank(values, y, slack)
        columns = np.broadcast_arrays(*(known.get(name, 0.0) for name in KNOWN))
        return members, np.moveaxis(np.stack(columns), 0, -1)

    def rank(
        self, values: np.ndarray, y: np.ndarray, slack: Slack
    ) -> tuple[np.ndarray, np.ndarray]:
        """The stretch from 0 to `ranks` that y takes up: at F(y), or all of a jump there."""
        low, high = tying_range(y, slack, values)
        first = self.cdf(values, np.nextafter(low, -np.inf)) * self.ranks - NARROWEST_RANK
        last = self.cdf(values, high) * self.ranks + NARROWEST_RANK
        return np.maximum(first, 0), np.minimum(last, self.ranks)

    def rank_scatter(self, shapes: np.ndarray) -> np.ndarray:
        return np.eye(shapes.shape[1]).ravel()

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.moments(values).mean

    def members(self, values: np.ndarray) -> np.ndarray:
        return self.quantiles(values, (np.arange(EQUIVALENT_MEMBERS) + 0.5) / EQUIVALENT_MEMBERS)


def tying_range(y: np.ndarray, slack: Slack, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest that equal y, in the precision of the `values`."""
    dtype = as_floats(np.empty(0, values.dtype)).dtype
    near = slack.at(y) if slack else np.zeros(1)
    return (y - near).astype(dtype), (y + near).astype(dtype)
