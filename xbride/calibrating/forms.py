"""Each kind of forecast as a method reads it, and back under the labels that it came with."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.mapping import Mapped, elementwise, sample_of
from xbride.calibrating.logistic import IN_PERCENT, Logistic
from xbride.calibrating.method import Method
from xbride.calibrating.normal import NormalRegression, Shape
from xbride.events.categories import between
from xbride.events.sides import MEMBER
from xbride.inference.cases.alignment import name_of
from xbride.inference.cases.categories import (
    CUMULATIVE,
    category_dim,
    category_ranks,
    running_sums,
)
from xbride.inference.cases.readers import Encoding
from xbride.inference.cases.request import forecast_of_values
from xbride.inference.cases.sample import encoding_of
from xbride.inference.climates.options import has_own_threshold
from xbride.meaning.conventions.event import EVENT_DIMS, Event
from xbride.meaning.conventions.plane import places_of
from xbride.meaning.conventions.precision import in_units_of
from xbride.meaning.conventions.roles import CALIBRATED
from xbride.meaning.conventions.units import (
    PARAMETER,
    conversion,
    is_difference,
    is_normal,
    is_percent,
    units_of,
    words_of,
)
from xbride.meaning.forecasts.finding import DISTRIBUTION, Forecast
from xbride.meaning.kinds import KEY, RAIN

EDGE = "edge"  # the dimension of the limits between categories
ISSUED = "_issued"  # the dimension of the calibrated members, or the like
LEVELS = tuple(np.arange(1, 20) / 20)  # of the quantiles that a single amount becomes
SAMPLED = 20_000  # values of a forecast whose metadata do not say whether it is an amount
SKEWED = 0.5
OFTEN = 0.05


@dataclass(frozen=True)
class Probabilities:
    """Of events, or of ordered categories, which are calibrated by their running sums."""

    forecast: xr.DataArray
    members: int

    @property
    def kind(self) -> str:
        dim = category_dim(self.forecast)
        return "probabilities" if dim is None else f"{self.forecast.sizes[dim]} categories"

    @cached_property
    def values(self) -> xr.DataArray:
        return _as_one_member(self._cumulative(self.forecast))

    @property
    def issued_count(self) -> int:
        return 1

    def observed(self, observed: xr.DataArray) -> xr.DataArray:
        dim = category_dim(self.forecast)
        if dim is not None and dim not in observed.dims:
            raise ValueError(
                f"{name_of(self.forecast, 'forecast')!r} has categories along {dim!r}, but the "
                "observations have no outcomes for them. Make those first, with "
                "ds.bride.events(...)."
            )
        return self._cumulative(observed)

    def method(self, observed: xr.DataArray | None) -> Method:
        of_forecast = encoding_of(self._cumulative(self.forecast), "forecast")
        of_observed = Encoding("") if observed is None else encoding_of(observed, "observed")
        return Logistic(self.members, of_forecast, of_observed)

    def restored(self, made: xr.Variable) -> xr.DataArray:
        """A rarer event never gets a higher probability, so categories still add to one."""
        forecast = self.forecast
        p = made.isel({ISSUED: 0})
        if (dim := category_dim(forecast)) is not None:
            ascending = _in_order(p, EDGE, np.arange(p.sizes[EDGE]))
            p = between(ascending, EDGE, "<=", dim, category_ranks(forecast, dim))
        elif (event := Event.of(forecast.attrs)) is not None:
            for dim in (dim for dim in EVENT_DIMS if dim in forecast.indexes):
                levels = forecast[dim].values
                p = _in_order(p, dim, np.argsort(np.argsort(-levels if event.is_above else levels)))
        if is_percent(units_of(forecast)):
            p = elementwise(np.multiply, p.dtype, p, xr.Variable((), 100))
        attrs = {key: value for key, value in forecast.attrs.items() if key != "members"}
        if has_own_threshold(forecast):
            attrs[DISTRIBUTION] = "logistic"
        return _labelled(p, forecast, attrs)

    def _cumulative(self, data: xr.DataArray) -> xr.DataArray:
        if (dim := category_dim(self.forecast)) is None:
            return data
        return running_sums(data, dim).rename({dim: EDGE}).assign_attrs({CUMULATIVE: EDGE})


@dataclass(frozen=True)
class Values:
    """Members, quantiles, or a mean and a spread, which stay so; or a single value.

    That gains a spread, or quantiles if it is an amount.
    """

    given: Forecast
    shape: Shape

    @property
    def forecast(self) -> xr.DataArray:
        return self.given.data

    @property
    def kind(self) -> str:
        if is_normal(self.forecast):
            return "a mean and a spread"
        if self.given.distribution.levels:
            return "quantiles"
        return "single values" if self._is_single else "members"

    @cached_property
    def values(self) -> xr.DataArray:
        return _as_one_member(self.forecast) if self.given.dim is None else self.given.along(MEMBER)

    @property
    def issued_count(self) -> int:
        """The length of the calibrated forecast's last axis."""
        if self._is_single:
            return len(LEVELS) if self.nonnegative else 2
        return self.forecast.sizes[self.given.dim]

    def observed(self, observed: xr.DataArray) -> xr.DataArray:
        member_dim = self.given.dim if self.kind == "members" else None
        forecast_of_values(self.forecast, "forecast", observed, member_dim)  # for its checks
        return in_units_of(observed, self.forecast, "The observations and the forecast")

    def method(self, observed: xr.DataArray | None) -> Method:
        distribution = self.given.distribution
        levels = LEVELS if self._is_single and self.nonnegative else distribution.levels
        name = "" if observed is None else name_of(observed, "observed")
        return NormalRegression(distribution, self.shape, levels, name)

    def restored(self, made: xr.Variable) -> xr.DataArray:
        forecast = self.forecast
        outdated = ("valid_range", "valid_min", "valid_max", "actual_range")
        attrs = {key: value for key, value in forecast.attrs.items() if key not in outdated}
        dim = self.given.dim
        if self._is_single:
            attrs.pop(KEY, None)
            forecast = forecast if dim is None else forecast.isel({dim: 0}, drop=True)
            dim = "quantile" if self.nonnegative else PARAMETER
            forecast = forecast.expand_dims(
                {dim: LEVELS if self.nonnegative else ["mean", "spread"]}
            )
        renamed = xr.Variable([dim if each == ISSUED else each for each in made.dims], made.data)
        return _labelled(renamed, forecast, attrs)

    @property
    def nonnegative(self) -> bool:
        return self.shape != "normal"

    @property
    def _is_single(self) -> bool:
        return self.given.distribution.size == 1


Form = Probabilities | Values


def form_of(
    forecast: xr.DataArray, of_values: bool, member_dim: Hashable | None, nonnegative: bool | None
) -> Form:
    name = name_of(forecast, "forecast")
    if CALIBRATED in forecast.attrs:
        raise ValueError(
            f"{name!r} is calibrated already, and a second fit would learn from the first of the "
            "years that it leaves out. Calibrate the raw forecast, once."
        )
    if nonnegative and (is_normal(forecast) or not of_values):
        kind = "a mean and a spread" if of_values else "probabilities"
        raise ValueError(f"nonnegative= is for amounts, but {name!r} holds {kind}. Leave it out.")
    if not of_values:
        return Probabilities(forecast, int(forecast.attrs.get("members", IN_PERCENT)))
    given = Forecast.of(forecast, name, member_dim)
    return Values(given, _shape_of(given, nonnegative))


def _as_one_member(data: xr.DataArray) -> xr.DataArray:
    """Unlike `expand_dims`, this keeps a lazy array's recipe."""
    sizes = dict(data.sizes)
    recipe = Mapped(_unchanged, sizes, [(sizes | {MEMBER: 1}, data.dtype)])
    (values,) = recipe.on([data.variable], "member")
    return xr.DataArray(values, data.coords, name=data.name, attrs=data.attrs)


def _unchanged(block: xr.Variable) -> list[xr.Variable]:
    return [block]


def _labelled(made: xr.Variable, like: xr.DataArray, attrs: dict[Any, Any]) -> xr.DataArray:
    return xr.DataArray(made.transpose(..., *like.dims), like.coords, name=like.name, attrs=attrs)


def _in_order(p: xr.Variable, dim: Hashable, ranks: np.ndarray) -> xr.Variable:
    """Rearrange the probabilities along `dim`, so that they have these `ranks`."""
    sizes = {other: size for other, size in p.sizes.items() if other != dim}
    recipe = Mapped(partial(_sorted, dim, ranks), sizes, [(dict(p.sizes), p.dtype)])
    return recipe.on([p], "in-order")[0]


def _sorted(dim: Hashable, ranks: np.ndarray, block: xr.Variable) -> list[xr.Variable]:
    block = block.transpose(dim, ...)
    p = block.values
    crossed = (np.diff(p[np.argsort(ranks)], axis=0) < 0).any(0) & ~np.isnan(p).any(0)
    if crossed.any():
        p = p.copy()
        p[:, crossed] = np.sort(p[:, crossed], 0)[ranks]
    return [xr.Variable(block.dims, p)]


def _shape_of(forecast: Forecast, nonnegative: bool | None) -> Shape:
    """Tell rain and other amounts from the rest. If the metadata do not, a sample is read."""
    data = forecast.data
    is_signed = is_normal(data) or is_difference(data) or conversion(units_of(data) or "1", "K")
    if not (nonnegative or (nonnegative is None and not is_signed)):
        return "normal"
    if RAIN.search(words_of(data)) and "index" not in words_of(data):
        return "amount" if forecast.distribution.size == 1 else "rain"
    values = forecast.along(MEMBER)
    sample = sample_of(values.variable, round(SAMPLED ** (1 / values.ndim)))
    largest = float(sample.fillna(0).max())
    if not nonnegative and (largest <= 0 or (sample < -1e-3 * largest).any()):
        return "normal"
    may_be_dry = (sample <= 0).any(MEMBER) & (sample > 0).any(MEMBER)
    if may_be_dry.sum() > OFTEN * sample.notnull().any(MEMBER).sum():
        return "rain"
    return "amount" if nonnegative or _piles_up(sample, places_of(data)) else "normal"


def _piles_up(sample: xr.Variable, places: Sequence[Hashable]) -> bool:
    """Say whether values that are never negative are often zero, or are skewed toward it."""
    cases = [dim for dim in sample.dims if dim not in places]
    count = sample.count(cases).clip(1)
    departures = sample - sample.sum(cases) / count
    variance = (departures**2).sum(cases) / count
    standardized = departures / variance.where(variance > 0) ** 0.5
    total = standardized.count()
    is_often_zero = ((sample <= 0) & (variance > 0)).sum() > OFTEN * total
    return bool(is_often_zero or (standardized**3).sum() > SKEWED * total)
