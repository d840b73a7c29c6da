"""How much of a score is a bias or a shared trend, which anomalies would remove."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xbride.meaning.conventions.calendars import MONTH_KEY
from xbride.meaning.conventions.precision import in_units_of
from xbride.meaning.forecasts.finding import central, values_dim
from xbride.meaning.kinds import member_dim_of
from xbride.meaning.meaning import Meaning
from xbride.meaning.two_sides import is_probability
from xbride.pairing.checking.subsample import Subsample, subsample_of

FEWEST_YEARS = 8  # for a line through them to be a trend
FEWEST_CASES = 16  # over all points. With fewer, chance alone often looks like a bias


class Drift(NamedTuple):
    """The first two are free of the share that chance gives, and 0 where the sample cannot tell."""

    bias: float  # its square, as a share of the mean square error
    trend: float  # the covariance of the two sides' trends, as a share of the observed variance
    dry: float = 0.0  # the share of the observations that are 0, which anomalies would part


def drift_of(forecast: xr.DataArray, observed: xr.DataArray, member_dim: Hashable | None) -> Drift:
    """From a bounded sample of the values, at leads from first to last."""
    member_dim = member_dim_of(forecast, member_dim)
    meaning = Meaning.of(forecast)
    other = Meaning.of(observed)
    issued = member_dim is None and is_probability(meaning, other)
    if issued or other.kind.value == "outcome" or meaning.is_direction or other.is_direction:
        return Drift(0.0, 0.0)
    if member_dim is None and values_dim(forecast) is not None:
        forecast = central(forecast)
    observed = in_units_of(observed, forecast, "The observations and the forecast")
    subsample = subsample_of(forecast, observed, member_dim, all_leads=True)
    present = np.isfinite(subsample.members)
    with np.errstate(all="ignore"):
        x = np.where(present, subsample.members, 0).sum(-1) / present.sum(-1)
        if np.isfinite(x + subsample.observed).sum() < FEWEST_CASES:
            return Drift(0.0, 0.0)
        sums = sum(_sums(*group) for group in _groups(subsample, x))
        bias, error, trend, variance = np.nan_to_num(sums)
        return Drift(
            bias=float(np.nan_to_num(bias / error)),
            trend=float(np.nan_to_num(trend / variance)),
            dry=float((subsample.observed == 0).sum() / np.isfinite(subsample.observed).sum()),
        )


def _groups(subsample: Subsample, x: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each lead, month and hour: the years (case), and the two sides (case, point).

    A record of a single year is one group.
    """
    clock = subsample.clock
    years = clock.ticks if clock.keys is None else clock.keys // MONTH_KEY / 12
    if clock.span is None:  # the cases are only counted
        years = np.arange(len(x))[:, None] / len(x) + 0 * years
    groups = []
    for lead in range(x.shape[1]):
        known = np.flatnonzero(np.isfinite(clock.ticks[:, lead]))
        known = known[np.argsort(clock.ticks[known, lead], kind="stable")]
        labels = clock.groups[known, lead] * (known.size > 0 and np.ptp(years[known, lead]) > 1.5)
        for cases in (known[labels == label] for label in np.unique(labels)):
            groups.append((years[cases, lead], x[cases, lead], subsample.observed[cases, lead]))
    return groups


def _sums(years: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The squared bias, the squared error, the trends' product and y's variance, over all cases.

    The biases of the two halves of the record are multiplied, as their sampling noise is not
    shared.
    """
    known = np.isfinite(x + y)
    count = known.sum(0)

    def mean(values: np.ndarray, cases: slice = slice(None)) -> np.ndarray:
        return np.where(known, values, 0)[cases].sum(0) / known[cases].sum(0)

    half = len(years) // 2
    bias = mean(x - y, slice(half)) * mean(x - y, slice(half, None))
    error = mean((x - y) ** 2)
    t, x, y = (values - mean(values) for values in (years[:, None], x, y))
    along_trend = mean(t * x) * mean(t * y) / mean(t * t)
    trend = along_trend - (mean(x * y) - along_trend) / (count - 2)
    is_long = np.ptp(years) >= FEWEST_YEARS - 1
    terms = np.stack([bias, error, np.where(is_long & (count > 2), trend, 0), mean(y * y)])
    return np.nansum(terms * count, -1)
