"""The results of a command once more, pooled over the places, for its printed summary.

They are computed along with the maps, from sums by start, and so cost no reading of their own.
"""

import math
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xbride.cases.labels import codes_of, group_labels
from xbride.cases.request import Request
from xbride.cases.sample import step_dim
from xbride.cli.options import Options
from xbride.climates.options import unfit_for_estimated_thresholds
from xbride.conventions import roles
from xbride.conventions.doubts import VerificationWarning
from xbride.conventions.plane import places_of
from xbride.conventions.stations import areas
from xbride.engine.plans import Plan
from xbride.forecasts.finding import values_dim
from xbride.scores import fitted_bins
from xbride.statistics.variance.dependence import automatic_bandwidth

MOST_UNITS = 400  # of independent starts, for each of which every point counts its events
MOST_COSINES = 16  # each point keeps its count of events for twice as many blocks of starts
MOST_RESULTS = 1000  # of leads, levels and thresholds: far more than are printed

Score = Callable[[Sequence[Hashable], Options, xr.Dataset], Plan[xr.Dataset]]


@dataclass(frozen=True)
class Pooling:
    """`score` makes results from the dimensions to reduce, the settings and the cases."""

    score: Score
    dims: Sequence[Hashable]
    settings: Options
    variance: str  # that suits the cases, or that the user chose

    def with_strata(self, strata: Sequence[Any]) -> "Pooling":
        """With the skill against the climates of these, which may cost a second pass."""
        if "climate_by" not in self.settings:
            return self
        return replace(self, settings={**self.settings, "climate_by": list(strata)})

    def is_short(self, cases: xr.Dataset) -> bool:
        """Whether there are few enough results to keep their sums by start."""
        sizes = {**cases["forecast"].sizes, **cases["observed"].sizes}
        is_event = "event" in cases["forecast"].attrs
        members = (
            None if is_event else values_dim(cases["forecast"], self.settings.get("member_dim"))
        )
        gone = [*self.dims, *places_of(cases), members]
        groups = group_labels(self.settings["by"], cases, self.dims)
        lengths = [size for dim, size in sizes.items() if dim not in gone]
        lengths += [len(codes_of(labels)[1]) for labels in groups]
        return math.prod(lengths) <= MOST_RESULTS

    def plan(self, cases: xr.Dataset) -> Plan[xr.Dataset]:
        """With the intervals that suit the cases."""
        places = [dim for dim in places_of(cases) if dim not in self.dims]
        dims = [*self.dims, *places]
        settings = {**self.settings, **self._error_bars(cases)}
        if "climate_by" in settings:
            settings |= self._climates(cases, dims)
        # Fitted bins would need all the cases at once, and the score and skill need no bins.
        bins = settings["bins"]
        unbinned = bool(places) and isinstance(bins, str) and bins in fitted_bins.METHODS
        if unbinned:
            settings["bins"] = 1
        if places and settings["weights"] is None:
            settings["weights"] = areas(cases)

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VerificationWarning)  # the maps and notes give them
            pooled = self.score(dims, settings | {"strata_only": bool(places)}, cases)
        dropped = ["rel", "res"] if unbinned else []
        attrs = {"pooled_over": [str(dim) for dim in places]}
        return pooled.map(
            lambda result: result.drop_vars(dropped, errors="ignore").assign_attrs(attrs)
        )

    def _climates(self, cases: xr.Dataset, dims: Sequence[Hashable]) -> dict[str, Any]:
        """Each place has its own, beside any strata that were asked for."""
        strata = roles.alias(cases, self.settings["climate_by"] or [])
        apart = [dim for dim in places_of(cases) if dim in dims and dim not in strata]
        found: dict[str, Any] = {"climate_by": [*strata, *apart]}
        if "climatology_cases" in cases["observed"].attrs:
            options = {"by": self.settings["by"]}
            request = Request.of(cases["forecast"], cases["observed"], dims, options)
            unfit = unfit_for_estimated_thresholds(request, cases["observed"])
            found["estimated_thresholds"] = unfit is None
        return found

    def _error_bars(self, cases: xr.Dataset) -> dict[str, Any]:
        step = step_dim(cases, self.dims, self.settings["independent_dim"])
        steps = cases.sizes[step]
        options = {
            "independent_dim": step,
            "confidence": self.settings["confidence"] or 0.95,
            "variance": self.variance,
        }
        if self.variance == "independent" and steps > MOST_UNITS:
            options["variance"] = "serial"  # which holds for independent cases too, in less memory
        capped = automatic_bandwidth(steps) > MOST_COSINES and self.settings["by"] is None
        if options["variance"] == "serial" and self.settings["bandwidth"] is None and capped:
            options["bandwidth"] = MOST_COSINES
        return options


def places_left(labels: xr.Dataset, result: xr.Dataset) -> list[Hashable]:
    """The places among `labels` that a result still goes over, other than as its groups."""
    dims = counts_of(result).dims
    groups = str(result.attrs.get("by", "")).split()
    return [dim for dim in places_of(labels) if dim in dims and dim not in groups]


def counts_of(result: xr.Dataset) -> xr.DataArray:
    return next(
        variable for name, variable in result.items() if name == "n" or str(name).endswith("_n")
    )
