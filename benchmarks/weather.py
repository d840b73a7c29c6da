"""A simulated forecast system whose binned population values are known by quadrature.

The weather is x = √a·s + √(1 - a)·e, with a signal s that the forecaster knows and a noise e. Both
are standard normal, AR(1) in time, and may share a part of their variance over the points.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import signal
from scipy.special import ndtr, ndtri


@dataclass(frozen=True)
class Weather:
    """The forecast is Φ(slope·z + shift), where Φ(z) is the true probability given the signal."""

    share: float = 0.49
    threshold: float = 0.43
    slope: float = 1.4
    shift: float = 0.5
    phi: float = 0.0
    common: float = 0.5  # the correlation between any two points

    def true_score(self, s: np.ndarray) -> np.ndarray:
        return (np.sqrt(self.share) * s - self.threshold) / np.sqrt(1 - self.share)

    def forecast(self, s: np.ndarray) -> np.ndarray:
        return ndtr(self.slope * self.true_score(s) + self.shift)

    def truth(self, bins: int = 10) -> dict[str, float]:
        s = ndtri((np.arange(2_000_000) + 0.5) / 2_000_000)
        p, q = self.forecast(s), ndtr(self.true_score(s))
        index = np.clip(np.ceil(p * bins).astype(int) - 1, 0, bins - 1)
        a, b, c = (np.bincount(index, w, bins) / s.size for w in (None, q, p))
        a, b, c = a[a > 0], b[a > 0], c[a > 0]
        brier, unc = np.mean(p**2 - 2 * p * q + q), q.mean() * (1 - q.mean())
        rel, res = np.sum((b - c) ** 2 / a), np.sum(a * (b / a - q.mean()) ** 2)
        return {"brier": brier, "rel": rel, "res": res, "unc": unc, "bss": 1 - brier / unc}

    def simulate(self, trials: int, steps: int, points: int = 0, seed: int = 0) -> xr.Dataset:
        """`forecast`, `observed`, and two equally good systems that each see a noisy signal."""
        rng = np.random.default_rng(seed)
        s, e, *errors = (self.field(rng, trials, steps, points) for _ in range(4))
        weather = np.sqrt(self.share) * s + np.sqrt(1 - self.share) * e
        first, second = (self.forecast(0.9 * s + np.sqrt(0.19) * error) for error in errors)
        fields = {"forecast": self.forecast(s), "first": first, "second": second}
        dims = ("trial", "point", "time") if points else ("trial", "time")
        return xr.Dataset(
            {name: (dims, values.astype(np.float32)) for name, values in fields.items()}
            | {"observed": (dims, weather > self.threshold)}
        )

    def field(self, rng: np.random.Generator, trials: int, steps: int, points: int) -> np.ndarray:
        shape = (trials, points, steps) if points else (trials, steps)
        white = rng.standard_normal(shape, np.float32)
        if points:
            white *= np.sqrt(1 - self.common)
            white += np.sqrt(self.common) * rng.standard_normal((trials, 1, steps), np.float32)
        if self.phi == 0:
            return white
        white[..., 1:] *= np.sqrt(1 - self.phi**2)
        return signal.lfilter([1], [1, -self.phi], white)
