"""The ends of a map's colour scale, which a few wild points do not set."""

import numpy as np

FAR_OUT = 3  # interquartile ranges beyond a quartile, as in Tukey's box plots


def colour_limits(values: np.ndarray, centre: float | None = None) -> tuple[float, float]:
    """With a `centre`, they lie equally far from it."""
    usual = _without_wild(np.asarray(values, float))
    if centre is not None:
        reach = float(np.percentile(np.abs(usual - centre), 99)) or 1
        return centre - reach, centre + reach
    low, high = np.percentile(usual, [1, 99]).tolist()
    return low, max(high, low + 0.02 * (abs(low) or 1))


def _without_wild(values: np.ndarray) -> np.ndarray:
    """A percentile alone would not do: of eleven gauges, the 99th is the wildest."""
    values = values[np.isfinite(values)]
    if not values.size:
        return np.array([0.0, 1.0])
    first = np.percentile(values, 25, method="higher")
    third = np.percentile(values, 75, method="lower")
    room = FAR_OUT * (third - first)
    if room <= 0:
        return values
    return values[(values >= first - room) & (values <= third + room)]
