"""What a score may ask of a forecast, whatever its kind."""

from typing import NamedTuple, Protocol

import numpy as np

from xbride.meaning.conventions.precision import Slack
from xbride.meaning.forecasts.weighting import Weighting


class Moments(NamedTuple):
    """`noise` is the variance that the mean has for being that of a few members."""

    mean: np.ndarray
    variance: np.ndarray
    noise: np.ndarray


class Wanted(NamedTuple):
    """What an outline needs beside the moments."""

    crps: bool
    rank: bool


class Distribution(Protocol):
    """One kind of forecast. Its `values` hold each case's members, or the like, on the last axis.

    `y` are the observations, without that axis. A case that is missing gives NaN.
    """

    @property
    def size(self) -> int:
        """The number of members, or 0 for a forecast that is free of their noise."""

    @property
    def member_count(self) -> int:
        """Of what `members` gives."""

    @property
    def ranks(self) -> int:
        """The number of bins in its rank histogram."""

    @property
    def levels(self) -> tuple[float, ...]:
        """Of the quantiles that it was issued as, in ascending order; or none."""

    def present(self, values: np.ndarray) -> np.ndarray:
        """Whether each case has a forecast."""

    def beyond(
        self, values: np.ndarray, thresholds: np.ndarray, op: str, slack: Slack
    ) -> tuple[np.ndarray, np.ndarray]:
        """The probability for each threshold on the last axis, and how many members are present."""

    def outline(
        self, values: np.ndarray, y: np.ndarray, slack: Slack, weighting: Weighting, wanted: Wanted
    ) -> tuple[np.ndarray, np.ndarray]:
        """What `kernels.ensembles` makes the terms of the CRPS, the errors and the ranks from.

        That is chained members; and on the last axis what is `KNOWN` beyond them, if anything.
        """

    def rank_scatter(self, shapes: np.ndarray) -> np.ndarray:
        """The flat covariance of orthonormal `shapes` (rank, shape), if calibrated and untied."""

    def mean(self, values: np.ndarray) -> np.ndarray:
        """In float64."""

    def quantiles(self, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """With the levels along the last axis."""

    def members(self, values: np.ndarray) -> np.ndarray:
        """Equally likely values that stand for it."""

    def rescaled(
        self, values: np.ndarray, origin: np.ndarray, factor: np.ndarray, target: np.ndarray
    ) -> np.ndarray:
        """Return the `values` of the forecast of (x - origin)·factor + target."""
