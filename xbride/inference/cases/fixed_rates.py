"""How far the verified cases are those that their quantile thresholds were taken from.

A third of a sample lies above its own upper tercile, whatever the weather did: the base rate is
*fixed*. `events` records where its quantiles came from, and this module reads that back.

Anomalies record their climatology in the same way. They have no nominal rate: it is their mean that
is fixed, and with it a part of any event's rate.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xbride.inference.cases.categories import CUMULATIVE, category_dim, category_ranks
from xbride.inference.cases.labels import group_labels, joint_codes, labels_along
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import date_keys, day_of_year
from xbride.meaning.conventions.event import Event

ATTRS = tuple(
    f"climatology_{name}"
    for name in ("sizes", "by", "dims", "window", "span", "levels", "thin", "cross_validated")
)


def time_keys(times: xr.Variable) -> np.ndarray:
    """Numbers in the order of dates or years, which an attribute can hold."""
    return date_keys(times.values) if roles.is_dates(times) else times.values


@dataclass(frozen=True)
class FixedRates:
    """`rates` are the base rates that the quantiles stand for, one for each pair; or NaN."""

    rates: tuple[xr.Variable, ...]
    size: float  # the cases in one climatology
    by: tuple[str, ...]
    dims: tuple[str, ...]
    window: int | None
    span: tuple[float, float] | None  # the `time_keys` of the climatology's first and last case
    attrs: Mapping[str, Any]  # that all this was read from

    @classmethod
    def of(cls, observed: xr.DataArray) -> "FixedRates | None":
        """None unless they are outcomes of quantiles, or anomalies or their outcomes."""
        attrs = observed.attrs
        rates = _nominal_rates(observed) if "climatology_sizes" in attrs else None
        if rates is None:
            return None
        span = attrs.get("climatology_span")
        return cls(
            rates=(rates,),
            size=max(1.0, float(np.mean(attrs["climatology_sizes"]))),
            by=tuple(str(attrs.get("climatology_by", "")).split()),
            dims=tuple(str(attrs.get("climatology_dims", "")).split()),
            window=attrs.get("climatology_window"),
            span=None if span is None else (span[0], span[1]),
            attrs={name: attrs[name] for name in ATTRS if name in attrs},
        )

    @property
    def of_quantiles(self) -> bool:
        return "climatology_levels" in self.attrs

    def by_threshold(self, dim: Hashable, count: int) -> "FixedRates":
        """For a sample whose thresholds have become pairs."""
        each = [self.rates[0].isel({dim: i}, missing_dims="ignore") for i in range(count)]
        return replace(self, rates=tuple(each))

    def share(
        self, labels: xr.Dataset, sizes: Mapping[Hashable, int], strata: xr.Variable | None = None
    ) -> float:
        """The share of a base rate's variance that is fixed, on average over any strata.

        Of N cases with `sizes`, let o be among the n that their thresholds come from. Their rate
        then strays from the nominal one by 1 - (2o - N)/n times a free rate's variance.
        """
        dims = [dim for dim in sizes if str(dim) in self.dims] or list(sizes)[-1:]
        along = {dim: sizes[dim] for dim in dims}
        codes = labels_along(xr.Variable((), 0) if strata is None else strata, along)
        inside = labels_along(self._inside(labels, dims), along)
        groups = labels_along(self._groups(labels, dims), along)
        days = labels_along(self._days(labels, dims), along)
        fixed = 0.0
        for code in np.unique(codes):
            chosen = codes == code
            windows = np.unique(days[chosen]).size / (2 * (self.window or 0) + 1)
            drawn_from = self.size * max(np.unique(groups[chosen]).size, windows)
            overlap = (2 * inside[chosen].sum() - chosen.sum()) / drawn_from
            fixed += chosen.mean() * np.clip(overlap, 0, 1)
        return float(fixed)

    def tied_members(self, labels: xr.Dataset) -> float:
        """The share of the members' noise that their own quantile takes out: 1/n for n cases.

        A member that exceeds the threshold raises it for the others. A fair score that took them
        for independent would remove too much, and give noise a skill of 1/(n·M).
        """
        if self.attrs.get("climatology_cross_validated") or not self.of_quantiles:
            return 0.0
        inside = self._inside(labels, self.dims).values
        return float(inside.mean()) / max(self.size, 2) if inside.size else 0.0

    def table(self, labels: xr.Dataset, sizes: Mapping[Hashable, int]) -> xr.Variable:
        """Return the table that `FixedRate` reads."""
        cases = max(1, math.prod(sizes.values()))
        return self.table_of(self.share(labels, sizes), min(1, self.size / cases))

    def table_of(self, share: float, climatology_share: float = 1.0) -> xr.Variable:
        rates = xr.Variable.concat(self.rates, "_pair")
        entries = np.broadcast_arrays(1.0, rates.values, share, climatology_share)
        table = xr.Variable((*rates.dims, "_only", "_known"), np.stack(entries, -1)[..., None, :])
        return table.transpose(..., "_pair", "_only", "_known")

    def _inside(self, labels: xr.Dataset, dims: Sequence[Hashable]) -> xr.Variable:
        times = roles.first_times(labels, dims)
        if self.span is None or times is None:
            return xr.Variable((), self.span is None)
        keys = time_keys(times.variable)
        return xr.Variable(times.dims, (self.span[0] <= keys) & (keys <= self.span[1]))

    def _groups(self, labels: xr.Dataset, dims: Sequence[Hashable]) -> xr.Variable:
        try:
            return joint_codes(group_labels(list(self.by), labels, dims))
        except ValueError:  # one group was selected, and its label is gone or constant
            return xr.Variable((), 0)

    def _days(self, labels: xr.Dataset, dims: Sequence[Hashable]) -> xr.Variable:
        times = roles.first_times(labels, dims[::-1])
        if self.window is None or times is None or not roles.is_dates(times.variable):
            return xr.Variable((), 0)
        return day_of_year(times).variable


def _nominal_rates(observed: xr.DataArray) -> xr.Variable | None:
    event = Event.of(observed.attrs)
    if "climatology_levels" not in observed.attrs:
        return xr.Variable((), np.nan)
    levels = np.ravel(observed.attrs["climatology_levels"])
    if event is not None and event.edges is not None:
        return _category_rates(observed, levels)
    if "quantile" in observed.coords:
        level = observed["quantile"].variable.to_base_variable()
    elif levels.size == 1:
        level = xr.Variable((), levels[0])
    else:
        return None
    return 1 - level if event is not None and event.is_above else level


def _category_rates(observed: xr.DataArray, levels: np.ndarray) -> xr.Variable | None:
    if CUMULATIVE in observed.attrs:
        return xr.Variable([observed.attrs[CUMULATIVE]], levels)
    rates = np.diff([0, *levels, 1])
    dim = category_dim(observed)
    if dim is not None and observed.sizes[dim] == rates.size:
        return xr.Variable([dim], rates[category_ranks(observed, dim)])
    if "category" not in observed.coords:
        return None
    chosen = observed["category"]
    ranks = [roles.category_rank(label) for label in chosen.values.flat]
    if any(rank is None or rank >= rates.size for rank in ranks):
        return None
    return xr.Variable(chosen.dims, rates[np.reshape(np.array(ranks), chosen.shape)])
