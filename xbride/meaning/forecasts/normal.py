"""A normal distribution, from its mean and standard deviation."""

from dataclasses import dataclass

import numpy as np

from xbride.meaning.forecasts.continuous import Continuous
from xbride.meaning.forecasts.distribution import Moments


@dataclass(frozen=True)
class Normal(Continuous):
    """Its values are the mean and the spread. A spread of zero makes it a single value."""

    name: str  # of the forecast, for an error
    levels: tuple[float, ...] = ()

    @property
    def ranks(self) -> int:
        return 10

    def cdf(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        mean, spread = self._parameters(values)
        return normal_cdf(x - mean, spread)

    def area_below(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        mean, spread = self._parameters(values)
        return normal_area(x - mean, spread)

    def area_above(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        mean, spread = self._parameters(values)
        return normal_area(mean - x, spread)

    def moments(self, values: np.ndarray) -> Moments:
        mean, spread = self._parameters(values)
        return Moments(mean, spread**2, noise=np.zeros(()))

    def quantiles(self, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        mean, spread = self._parameters(values)
        return mean[..., None] + spread[..., None] * ndtri(levels)

    def rescaled(
        self, values: np.ndarray, origin: np.ndarray, factor: np.ndarray, target: np.ndarray
    ) -> np.ndarray:
        mean = (values[..., 0] - origin) * factor + target
        return np.stack(np.broadcast_arrays(mean, values[..., 1] * factor), -1)

    def _parameters(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spread = values[..., 1].astype(float)
        if (spread < 0).any():
            raise ValueError(
                f"The spread of {self.name!r} has values down to {np.nanmin(spread):.7g}, but a "
                "standard deviation is at least 0. If that is a flag, name it with missing=."
            )
        return np.where(np.isnan(spread), np.nan, values[..., 0].astype(float)), spread


def density(z: np.ndarray) -> np.ndarray:
    """φ(z)."""
    return np.exp(-np.square(z) / 2) / np.sqrt(2 * np.pi)


def normal_cdf(distance: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Φ at a `distance` from the mean."""
    from scipy.special import ndtr

    return ndtr(_standardized(distance, spread))


def normal_area(distance: np.ndarray, spread: np.ndarray | float) -> np.ndarray:
    """The integral of Φ² up to a `distance` from the mean."""
    from scipy.special import ndtr

    z = _standardized(distance, spread)
    below = ndtr(z)
    rest = 2 * density(z) * below - ndtr(np.sqrt(2) * z) / np.sqrt(np.pi)
    return distance * below**2 + spread * rest


def _standardized(distance: np.ndarray, spread: np.ndarray | float) -> np.ndarray:
    """With no spread, the mean itself has all the probability."""
    return np.where((distance == 0) & (spread == 0), np.inf, distance / spread)
