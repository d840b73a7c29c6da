"""The results behind the findings and the charts, with the options that suit the cases.

| Result | What it is |
|---|---|
| `area`, `maps` | the decomposed Brier score or CRPS: pooled over the places, and at each |
| `errors` | pooled, of the values as they were issued |
| `ranks`, `spread` | pooled ranks and errors, free of any bias that the event is free of |
| `comparison`, `comparison_maps`, `regions` | against the reference |
| `diagram`, `diagrams` | of reliability, for the whole area and for each point |
| `error_maps` | of values with no event |
"""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import xarray as xr

from xbride.cases.call import Call
from xbride.cases.labels import By, as_list, codes_of, group_labels
from xbride.cases.options import Estimator, Weights
from xbride.cases.pinning import ANOMALIES, Pinning
from xbride.cases.request import Request
from xbride.cases.sample import Bins, Dims
from xbride.climates.advice import Advice, suited_strata, suited_variance
from xbride.climates.options import unfit_for_estimated_thresholds
from xbride.conventions import roles
from xbride.conventions.plane import MOST_UNLABELLED, Plane, is_level, places_of
from xbride.conventions.stations import areas
from xbride.engine.plans import Plan, carried_out, computed_together, together
from xbride.forecasts.finding import values_dim
from xbride.report.subject import Subject
from xbride.scores import comparison, crps, decomposition, fitted_bins, reliability
from xbride.scores.dry_days import is_often_dry
from xbride.scores.registry import SCORES

MOST_VALUES = 400_000  # points times leads and thresholds, which take about 35 bytes each
MOST_MARKERS = 20_000  # of points that lie on no grid, each of which the browser draws

_OF_EVENTS = ("threshold", "quantile")

Plans = dict[str, Plan[xr.Dataset]]
Results = Mapping[str, xr.Dataset]
Compute = Callable[[xr.Dataset], xr.Dataset]


@dataclass(frozen=True)
class Choices:
    """The options of `BrideDataset.report`.

    `tuning` is of the variance, and `limits` are the CRPS's `above` and `below`.
    """

    dim: Dims | None = None
    regions: By = None
    bins: Bins = 10
    estimator: Estimator | None = None
    variance: str | None = None
    confidence: float = 0.95
    climate_by: By = None
    weights: Weights = None
    tuning: dict[str, Any] = field(default_factory=dict)
    limits: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Evidence:
    """What the choices leave open is settled as docs/choosing.md advises."""

    subject: Subject
    choices: Choices

    @property
    def cases(self) -> xr.Dataset:
        return self.subject.cases

    @cached_property
    def dims(self) -> list[Hashable]:
        """Of the cases at one place."""
        forecast = self.cases["forecast"]
        step = roles.time_like(forecast, forecast.dims) or "time"
        usual = roles.alias(forecast, ["init" if "hdate" in forecast.dims else step])
        dims = roles.require_dims([forecast], self.choices.dim or usual)
        return [dim for dim in dims if dim not in places_of(self.cases)] or dims

    @cached_property
    def places(self) -> list[Hashable]:
        """The dimensions that a map shows. If none is known, long or unlabelled ones stand in."""
        cases = self.cases
        plane = Plane.of(cases)
        known = plane.dims if plane else places_of(cases)
        unexplained = [
            dim
            for dim in self._other_dims
            if (dim not in cases.coords or cases.sizes[dim] > MOST_UNLABELLED)
            and not (roles.role_of(cases, dim) or is_level(cases, dim) or dim in _OF_EVENTS)
        ]
        return [dim for dim in known or unexplained if dim not in self.dims][:2]

    @property
    def steps(self) -> int:
        return self.cases.sizes[roles.step_of(self.cases, self.dims)]

    @property
    def steps_of_a_region(self) -> int:
        """Fewer, if the regions are really seasons or years."""
        step = roles.step_of(self.cases, self.dims)
        groups = group_labels(self.choices.regions, self.cases, [*self.dims, *self.places])
        counts = [len(codes_of(labels)[1]) for labels in groups if step in labels.dims]
        return max(1, self.steps // math.prod(counts))

    @cached_property
    def variance(self) -> Advice:
        if self.choices.variance is not None:
            return Advice(self.choices.variance, "")
        values = self.cases if self.subject.values is None else self.subject.values
        times = self.cases[roles.step_of(self.cases, self.dims)].variable
        return suited_variance(values["observed"], times)

    @property
    def estimator(self) -> Estimator:
        return self.choices.estimator or "corrected"

    @property
    def has_fitted_bins(self) -> bool:
        return isinstance(self.choices.bins, str) and self.choices.bins in fitted_bins.METHODS

    @cached_property
    def strata(self) -> list[Any]:
        """That have a climate of their own, beside the places."""
        if self.choices.climate_by is None:
            return suited_strata(self.cases, self.dims)
        return as_list(self.choices.climate_by)

    @cached_property
    def estimated_thresholds(self) -> bool:
        if self.subject.of_values:
            return False
        observed = self.cases["observed"]
        request = Request.of(self.cases["forecast"], observed, self.dims, {})
        return unfit_for_estimated_thresholds(request, observed) is None

    @cached_property
    def stride(self) -> int:
        """The maps show one point in so many, along each axis."""
        sizes = self.cases.sizes
        views = math.prod(sizes[dim] for dim in self._other_dims if dim not in self.places)
        plane = Plane.of(self.cases)
        is_grid = len(self.places) == 2 and (plane is None or plane.x.ndim == 1)
        most = max(1, min(MOST_VALUES // views, MOST_VALUES if is_grid else MOST_MARKERS))
        stride = 1
        while math.prod(-(-sizes[dim] // stride) for dim in self.places) > most:
            stride += 1
        return stride

    def for_findings(self) -> Plans:
        plans = self._scores()
        if self.subject.values is not None:
            plans |= self._errors_and_ranks(self.subject.values)
        if self.subject.reference is not None:
            plans |= self._comparisons(self.subject.reference)
        return plans

    def for_charts(self) -> Plans:
        """What a page needs as well."""
        shown = self._thinned(self.cases)
        if self.subject.of_values:
            return {
                "error_maps": SCORES["errors"].plan(Call.on(shown, self.dims, self._error_bars))
            }
        at_a_point = math.prod(self.cases.sizes[dim] for dim in self.dims)
        of_points = reliability.plan(
            Call.on(shown, self.dims, {}), bins=10 if at_a_point >= 100 else 5
        )
        counts = ["count", "forecast_mean", "observed_frequency"]
        return {
            "diagram": reliability.plan(
                self._pooled(self.cases),
                bins=10 if self.has_fitted_bins else self.choices.bins,
                confidence=self.choices.confidence,
            ),
            "diagrams": of_points.map(lambda result: result[counts]),
        }

    def _scores(self) -> Plans:
        options: dict[str, Any] = {
            "estimator": self.estimator,
            "confidence": self.choices.confidence,
        }
        named = [stratum for stratum in self.strata if isinstance(stratum, str)]
        of_area: list[Any] = [*self.strata, *(dim for dim in self.places if dim not in named)]
        of_points = [
            stratum
            for stratum in self.strata
            if isinstance(stratum, str) or not set(stratum.dims) & set(self.places)
        ]
        area = self._pooled(self.cases)
        points = Call.on(self._thinned(self.cases), self.dims, self._error_bars)
        if self.subject.of_values:
            pass
            return {
                "area": crps.plan(area, climate_by=of_area, **options, **self.choices.limits),
                "maps": crps.plan(points, climate_by=of_points, **options, **self._thinned_limits),
            }
        options |= {"bins": self.choices.bins, "estimated_thresholds": self.estimated_thresholds}
        return {
            "area": decomposition.plan(area, climate_by=of_area, **options),
            "maps": decomposition.plan(points, climate_by=of_points, **options),
        }

    def _errors_and_ranks(self, values: xr.Dataset) -> Plans:
        confidence = self.choices.confidence
        plans = {"errors": SCORES["errors"].plan(self._pooled(values), confidence=confidence)}
        if self.subject.members == 1:
            return plans
        if (pinning := self._own_climatology(values)) is not None:
            by = list(pinning.by) or None
            values = values.bride.anomalies(by=by, window=pinning.window, dim=list(pinning.dims))
            plans["spread"] = SCORES["errors"].plan(self._pooled(values), confidence=confidence)
        return plans | {"ranks": SCORES["ranks"].plan(self._pooled(values), confidence=confidence)}

    def _own_climatology(self, values: xr.Dataset) -> Pinning | None:
        """Where each side has its own quantiles, the event is as free of bias as anomalies are."""
        pinning = Pinning.of(self.cases["observed"])
        if pinning is None or not pinning.of_quantiles or ANOMALIES in values["observed"].attrs:
            return None
        times = values.variables.get(roles.step_of(values, self.dims))
        is_dry = is_often_dry(str(self.cases.attrs.get("quantity")), values["observed"], times)
        too_few = min(pinning.attrs["climatology_sizes"]) < 2
        return None if is_dry or too_few else pinning

    def _comparisons(self, reference: xr.Dataset) -> Plans:
        options: dict[str, Any] = {
            "score": "crps" if self.subject.of_values else "brier",
            "confidence": self.choices.confidence,
            **self._error_bars,
        }
        whole = self.cases, reference, self.cases["observed"], [*self.dims, *self.places]
        pooled: dict[str, Any] = options | self.choices.limits | {"weights": self._weights}
        plans = {"comparison": comparison.plan(*whole, **pooled)}
        if self.choices.regions is not None:
            plans["regions"] = comparison.plan(*whole, by=self.choices.regions, **pooled)
        shown = self._thinned(self.cases)
        plans["comparison_maps"] = comparison.plan(
            shown,
            self._thinned(reference),
            shown["observed"],
            self.dims,
            **options,
            **self._thinned_limits,
        )
        return plans

    @cached_property
    def _other_dims(self) -> list[Hashable]:
        """Those that a result at each point still has."""
        forecast = self.cases["forecast"]
        gone = [*self.dims, values_dim(forecast) if self.subject.of_values else None]
        both = dict.fromkeys((*forecast.dims, *self.cases["observed"].dims))
        return [dim for dim in both if dim not in gone]

    @property
    def _error_bars(self) -> dict[str, Any]:
        return {"variance": self.variance.choice, **self.choices.tuning}

    @property
    def _weights(self) -> Weights:
        """The values lack a coordinate that only the events were given."""
        weights = self.choices.weights
        if isinstance(weights, str) and weights in self.cases.coords:
            return self.cases[weights]
        return areas(self.cases) if weights is None and self.places else weights

    def _pooled(self, cases: xr.Dataset) -> Call:
        options = self._error_bars | {"weights": self._weights}
        return Call.on(cases, [*self.dims, *self.places], options)

    def _thinned(self, data: Any) -> Any:
        """A reference or a limit may also be a plain number."""
        if not isinstance(data, xr.DataArray | xr.Dataset):
            return data
        every = dict.fromkeys(self.places, slice(None, None, self.stride))
        return data.isel(every, missing_dims="ignore")

    @property
    def _thinned_limits(self) -> dict[str, Any]:
        return {side: self._thinned(limit) for side, limit in self.choices.limits.items()}


def computed(plans: Plans, compute: Compute) -> dict[str, xr.Dataset]:
    """With the reads of each pass shared."""
    lazy = dict(zip(plans, carried_out(together(plans.values())), strict=True))
    return computed_together(lazy, compute)
