"""The checked inputs of one verification: forecasts, outcomes, weights, and the dimensions."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xbride._engine.plans import Input, sizes_of
from xbride._kernels.binning import bin_edges, member_edges
from xbride.inference.cases.alignment import Data, as_dataarray, name_of, shared_coords
from xbride.inference.cases.case_values import BAD_WEIGHTS
from xbride.inference.cases.fit_errors import FitErrors, FitErrorsReader
from xbride.inference.cases.fixed_rates import FixedRates
from xbride.inference.cases.options import Weights
from xbride.inference.cases.readers import Encoding, Reader
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.areas import areas
from xbride.meaning.conventions.calendars import show
from xbride.meaning.conventions.event import ANOMALIES
from xbride.meaning.conventions.precision import slack_of
from xbride.meaning.conventions.units import is_percent, units_of
from xbride.meaning.forecasts.distribution import Distribution

REGION = "_region"
Dims = Hashable | Sequence[Hashable]
Bins = int | Literal["members", "auto", "kernel", "isotonic"] | Sequence[float] | np.ndarray


@dataclass(frozen=True)
class Sample:
    """Cases to reduce over `dims`, of which the last holds the steps, the units of the variance."""

    pairs: tuple[tuple[xr.Variable, xr.Variable], ...]
    encodings: tuple[tuple[Encoding, Encoding], ...]
    ensemble_sizes: tuple[xr.Variable, ...]  # for each pair, or none
    weights: xr.Variable | None
    dims: tuple[Hashable, ...]
    labels: xr.Dataset
    members: int | None  # the full ensemble's size
    attrs: Mapping[str, Any]  # what the result should record
    member_dims: tuple[Hashable, ...] = ()  # for each pair, if the forecasts are still values
    distributions: tuple[Distribution, ...] = ()  # that read them
    added: tuple[xr.Variable, ...] = ()  # further inputs of one score
    strata: xr.Variable | None = None  # of `climate_by`
    climate: Any = None  # or a `Recorded` one, which is selected along with the cases
    fixed_rates: FixedRates | None = (
        None  # if the thresholds are quantiles, or the values anomalies
    )
    fit_errors: FitErrors | None = None  # if each case was calibrated by the others
    reading: Callable[..., Reader] = Reader

    @property
    def reader(self) -> Reader:
        return self.reading(
            pairs=self.encodings,
            fair=bool(self.ensemble_sizes),
            weighted=self.weights is not None,
            distributions=self.distributions,
        )

    @property
    def inputs(self) -> list[Input]:
        inputs = []
        for (forecast, observed), dim in zip_longest(self.pairs, self.member_dims):
            inputs += [Input(forecast, () if dim is None else (dim,)), Input(observed)]
        inputs += map(Input, self.ensemble_sizes)
        if self.weights is not None:
            inputs.append(Input(self.weights, (REGION,) if self.has_regions else ()))
        return [*inputs, *map(Input, self.added)]

    @property
    def has_regions(self) -> bool:
        """Whether the cases have a weight for each of several regions, as in a tally."""
        return self.weights is not None and REGION in self.weights.dims

    @property
    def sizes(self) -> dict[Hashable, int]:
        return sizes_of(self.inputs)

    @property
    def case_sizes(self) -> dict[Hashable, int]:
        return {dim: self.sizes[dim] for dim in self.dims}

    @property
    def pooled(self) -> bool:
        return any(self.sizes[dim] > 1 for dim in self.dims[:-1])

    @property
    def ranks(self) -> np.ndarray:
        """Each step's place in time, however the steps are stored."""
        step = self.dims[-1]
        times = self.labels.variables.get(step)
        return np.arange(self.sizes[step]) if times is None else ranks_in_time(times)

    @property
    def point_coords(self) -> xr.Coordinates:
        """The coordinates that outlive the reduction."""
        return self.labels.drop_dims(self.dims, errors="ignore").coords

    def isel(self, indexers: Mapping[Hashable, slice | np.ndarray]) -> "Sample":
        def select(variable: xr.Variable) -> xr.Variable:
            return variable.isel(indexers, missing_dims="ignore")

        return replace(
            self,
            pairs=tuple((select(p), select(y)) for p, y in self.pairs),
            ensemble_sizes=tuple(map(select, self.ensemble_sizes)),
            added=tuple(map(select, self.added)),
            strata=None if self.strata is None else select(self.strata),
            climate=None if self.climate is None else self.climate.isel(indexers),
            fit_errors=None if self.fit_errors is None else self.fit_errors.isel(indexers),
            weights=None if self.weights is None else select(self.weights),
            labels=self.labels.isel(indexers, missing_dims="ignore"),
        )

    def of_fit_errors(self) -> "Sample | None":
        """Return the same cases with their `fit_errors` to read. Summed thresholds are pooled."""
        if self.fit_errors is None:
            return None
        summed = dict.fromkeys(
            dim for each in self.fit_errors for dim in each.dims if dim not in self.sizes
        )
        return Sample(
            pairs=(self.fit_errors,),
            encodings=self.encodings[:1],
            ensemble_sizes=(),
            weights=self.weights,
            dims=(*summed, *self.dims),
            labels=self.labels,
            members=None,
            attrs={},
            reading=FitErrorsReader,
        )

    def edges(self, bins: Bins, also: Sequence[str] = ()) -> np.ndarray:
        """The edges that `bins` asks for. `also` lists the caller's other named choices."""
        if not isinstance(bins, str):
            return bin_edges(bins)
        if bins != "members":
            raise ValueError(
                f"bins={bins!r} is not available here. Pass a count, a list of edges, or one of "
                f"{roles.listed(['members', *also])}."
            )
        if self.members is None:
            raise ValueError(
                "bins='members' needs the ensemble size, which is not known. Make the "
                "probabilities with ds.bride.events(...), or pass ensemble_size= as a number."
            )
        return member_edges(self.members)


def gather_sample(
    forecast: Data,
    observed: Data,
    dim: Dims,
    *,
    weights: Weights = None,
    independent_dim: Hashable | None = None,
    ensemble_size: Data | None = None,
    fair: bool = False,
    role: str = "forecast",
) -> Sample:
    """Check and align everything. `fair` asks for the fair score if the ensemble size is known."""
    first = as_dataarray(forecast, role, dim)
    outcome = as_dataarray(observed, "observed", dim)
    arrays = {role: first, "observed": outcome}
    dims = roles.require_dims(list(arrays.values()), dim)
    labels = shared_coords(arrays)
    step = step_dim(labels, dims, independent_dim)

    given = {"weights": named_weights(weights, labels), "ensemble_size": ensemble_size}
    extras = {k: as_dataarray(v, k, step) for k, v in given.items() if v is not None}
    for option, extra in extras.items():
        if extra.ndim:
            roles.require_dims(list(arrays.values()), extra.dims, f"the {option} dimension ")
    shared_coords(arrays | extras)

    size = extras.get("ensemble_size")
    fixed_rates = FixedRates.of(outcome)
    tied = 0.0 if fixed_rates is None else fixed_rates.tied_members(labels)
    return Sample(
        pairs=((first.variable, outcome.variable),),
        encodings=((encoding_of(first, role, tied), encoding_of(outcome, "observed")),),
        ensemble_sizes=(size.variable,) if fair and size is not None else (),
        weights=_checked_weights(extras["weights"].variable, dims) if weights is not None else None,
        dims=(*(name for name in dims if name != step), step),
        labels=labels,
        members=_members(first, size),
        fixed_rates=fixed_rates,
        attrs={
            "dim": [str(name) for name in dims],
            "independent_dim": str(step),
            "weights": name_of(extras["weights"], "weights") if weights is not None else None,
            "event": first.attrs.get("event"),
            "calibration": first.attrs.get(roles.CALIBRATED),
            **{
                name: outcome.attrs.get(name)
                for name in ("quantity", "pairing", "paired_by", "warnings", ANOMALIES)
            },
            "period": period_of(labels.variables.get(step)),
        },
    )


def ranks_in_time(times: xr.Variable) -> np.ndarray:
    """Labels that are neither numbers nor dates are taken to be in order."""
    if times.dtype.kind in "fium" or roles.is_dates(times):
        return np.argsort(np.argsort(times.values, kind="stable"))
    return np.arange(times.size)


def period_of(steps: xr.Variable | None) -> str | None:
    """The first and last step, for titles."""
    if steps is None or not steps.size or not (roles.is_dates(steps) or steps.dtype.kind in "fiu"):
        return None
    ends = steps.values[~pd.isna(steps.values)]
    return " to ".join(show(end).removesuffix(".0") for end in (ends.min(), ends.max()))


def encoding_of(array: xr.DataArray, role: str, tied_members: float = 0.0) -> Encoding:
    percent = role != "observed" and is_percent(units_of(array))
    counted = "members" in array.attrs  # by `events`, against the members' own quantile
    tied_members = tied_members if counted else 0.0
    return Encoding(
        name_of(array, role), percent, slack_of(array), tied_members, array.attrs.get("members")
    )


def step_dim(labels: xr.Dataset, dims: Sequence[Hashable], chosen: Hashable | None) -> Hashable:
    """The dimension whose steps are the units of the variance."""
    if chosen is None:
        return roles.step_of(labels, dims)
    if (chosen := roles.alias(labels, chosen)) not in dims:
        raise ValueError(
            f"independent_dim={chosen!r} is not in dim. Pass one of {roles.listed(dims)}."
        )
    return chosen


def named_weights(weights: Weights, labels: xr.Dataset) -> Weights:
    if not isinstance(weights, str):
        return weights
    if weights in labels.coords:
        return labels[weights]
    if weights in ("area", "equal"):
        found = areas(labels).weights if weights == "area" else None
        return xr.DataArray(1.0, name="equal") if found is None else found
    latitudes = [name for name in labels.coords if roles.role_of(labels, name) is roles.LATITUDE]
    if weights != "coslat" or len(latitudes) != 1:
        raise ValueError(
            f"weights={weights!r} names nothing among {roles.listed(labels.coords)}. Pass a "
            "DataArray, a variable's name, 'area', 'equal', or 'coslat' if there is one latitude "
            "coordinate."
        )
    latitude = labels[latitudes[0]].astype(np.float64)
    return latitude.copy(data=np.cos(np.deg2rad(latitude.data))).rename("coslat")


def _checked_weights(weights: xr.Variable, dims: list[Hashable]) -> xr.Variable | None:
    """Weights scaled to at most 1, or None if they weigh all cases of a point alike."""
    if weights.chunks is not None:
        return weights  # checked in the kernel
    values = weights.values.astype(np.float64)
    largest = values.max(initial=0)
    # The cosine of a float32 pole is -4e-8, which is zero and not a mistake.
    if not (np.isfinite(values).all() and values.min(initial=0) >= -2e-7 * largest):
        raise ValueError(BAD_WEIGHTS)
    if largest == 0 and values.size:
        raise ValueError("'weights' is zero everywhere. Give some cases a positive weight.")
    scaled = xr.Variable(weights.dims, np.maximum(values, 0) / (largest or 1))
    first = scaled.isel({dim: slice(0, 1) for dim in dims}, missing_dims="ignore").values
    return None if (scaled.values == first).all() and (first > 0).all() else scaled


def _members(forecast: xr.DataArray, size: xr.DataArray | None) -> int | None:
    for array in (size, forecast):
        if array is not None and "members" in array.attrs:
            return int(array.attrs["members"])
    if size is None or size.chunks is not None:
        return None
    values = size.values[~np.isnan(size.values)]
    if (values < 0).any() or (values % 1 != 0).any() or values.max(initial=0) < 1:
        raise ValueError("ensemble_size must hold whole numbers of members, such as 51.")
    return int(values.max())
