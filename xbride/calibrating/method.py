"""What a method of calibration must say about itself."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np


class Known(NamedTuple):
    """What a fit knows beside its sums. Each broadcasts against (..., place, season)."""

    distinct: np.ndarray  # the share of a case's period that the next does not cover too
    independent: np.ndarray  # the share of the distinct cases that count as independent
    left_out: np.ndarray  # the cases that the fit leaves out, for each one that it has
    mean: np.ndarray  # of the observations, if quantiles or anomalies have fixed it; or NaN


class Method(Protocol):
    """A forecast's `values` have its members, or the like, on their last axis.

    Terms, sums and coefficients lie along the first axis. A missing case has NaN for its predictor.
    """

    @property
    def name(self) -> str: ...

    @property
    def coefficients(self) -> Sequence[str]: ...

    @property
    def term_count(self) -> int: ...

    def predictors(self, values: np.ndarray) -> Sequence[np.ndarray]:
        """Return what the method takes from each forecast."""

    def terms(self, predictors: Sequence[np.ndarray], y: np.ndarray) -> list[np.ndarray]:
        """Return what each case adds to the sums. Those of a missing case are ignored."""

    def cases(self, sums: np.ndarray) -> np.ndarray:
        """Count the cases behind some sums."""

    def fitted(self, sums: np.ndarray, known: Known) -> list[np.ndarray]:
        """Return the coefficients, from sums (sum, ..., place, season)."""

    def issued(
        self, values: np.ndarray, predictors: Sequence[np.ndarray], coefficients: np.ndarray
    ) -> np.ndarray:
        """Return the values of the calibrated forecast."""

    def error(
        self, predictors: Sequence[np.ndarray], coefficients: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        """Return a score of the calibrated forecast's centre, which moves as the usual ones do."""
