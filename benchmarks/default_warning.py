"""How often `decompose` warns that its defaults mislead, and what they then get wrong.

python benchmarks/default_warning.py [TRIALS]
"""

import itertools
import sys
import warnings

import numpy as np
import xarray as xr
from scipy import signal, special

import xbride


def record(random: np.random.Generator, steps: int, points: int, memory: float) -> xr.Dataset:
    """A calibrated forecast whose true Brier score is 1/6, of weather with this autocorrelation."""
    noise = random.standard_normal((2, points, steps + 100))
    weather = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[..., 100:]
    known, unknown = weather
    sides = {"forecast": special.ndtr(known), "observed": known + unknown > 0}
    return xr.Dataset({name: (("point", "time"), values) for name, values in sides.items()})


def main(trials: int) -> None:
    random = np.random.default_rng(2026)
    print("steps points memory | warns of persistence, of bias | coverage of the 95% interval")
    for steps, points, memory in itertools.product((30, 100, 730), (1, 100), (0, 0.3, 0.5, 0.8)):
        rows = []
        for _ in range(trials):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                cases = record(random, steps, points, memory)
                result = xbride.decompose(cases.forecast, cases.observed, confidence=0.95)
            said = " ".join(str(warning.message) for warning in caught)
            covered = (result.brier_lower < 1 / 6) & (result.brier_upper > 1 / 6)
            rows.append(["variance=" in said, "estimator=" in said, covered.mean()])
        persistence, bias, coverage = np.mean(rows, axis=0)
        print(f"{steps:5} {points:6} {memory:6} | {persistence:6.1%} {bias:6.1%} | {coverage:6.1%}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
