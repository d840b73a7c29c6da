"""One call's checked inputs and options, and running it for each group."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbride.cases.alignment import as_dataarray, name_of
from xbride.cases.groups import Variables, for_each_group
from xbride.cases.labels import By
from xbride.cases.options import Dependence, Shared
from xbride.cases.passes import estimate
from xbride.cases.sample import Dims, Sample, gather_sample
from xbride.conventions.metadata import result_dataset
from xbride.conventions.precision import in_units_of
from xbride.conventions.roles import listed, role_of
from xbride.engine.memory import guarded
from xbride.meaning.kinds import member_dim_of, quantile_dim
from xbride.meaning.meaning import Meaning
from xbride.meaning.two_sides import require_linear, warn_of_assumed_kind
from xbride.statistics.statistic import Statistic

Compute = Callable[[Sample], Variables]


@dataclass(frozen=True)
class Request:
    """What every verifying call has in common."""

    sample: Sample
    dependence: Dependence
    by: By

    @classmethod
    def of(
        cls,
        forecasts: Mapping[str, Any],
        observed: Any,
        dim: Dims,
        options: Mapping[str, Any],
        *,
        fair: bool = False,
    ) -> "Request":
        """From a call's arguments and its `Shared` options."""
        unknown = options.keys() - Shared.__annotations__.keys()
        if unknown:
            raise TypeError(
                f"{listed(sorted(unknown))} is not an option here. "
                f"Besides those in the signature there are {listed(Shared.__annotations__)}."
            )
        rest = dict(options)
        about_time = {f.name: rest.pop(f.name) for f in fields(Dependence) if f.name in rest}
        dependence, by = Dependence(**about_time), rest.pop("by", None)
        return cls(gather_sample(forecasts, observed, dim, fair=fair, **rest), dependence, by)

    @classmethod
    def of_members(
        cls,
        forecasts: Mapping[str, xr.DataArray],
        observed: xr.DataArray,
        dim: Dims,
        options: Mapping[str, Any],
    ) -> "Request":
        """For members and observed values. `options` may name `member_dim`."""
        rest = {name: value for name, value in options.items() if name != "member_dim"}
        if "event" in observed.attrs:
            raise ValueError(
                "This score is of members and values. Call it before ds.bride.events(...)."
            )
        observed, arrays = as_dataarray(observed, "observed", dim), {}
        dims: list[Hashable] = []
        for role, array in forecasts.items():
            array, found = _as_ensemble(as_dataarray(array, role, dim), role, observed, options)
            array = (
                in_units_of(array, observed, f"The {role} and the observations") if dims else array
            )
            observed = (
                observed
                if dims
                else in_units_of(observed, array, "The observations and the forecast")
            )
            dims.append(f"_{role}_member")
            arrays[role] = array.drop_vars(
                [n for n in array.coords if found in array[n].dims]
            ).rename({found: dims[-1]})
        request = cls.of(arrays, observed, dim, rest)
        attrs = {**request.sample.attrs, "quantity": observed.attrs.get("long_name")}
        return replace(
            request, sample=replace(request.sample, member_dims=tuple(dims), attrs=attrs)
        )

    def reading(self, reader: Any, **settings: Any) -> "Request":
        """The same, with other terms than the Brier score's."""
        return replace(self, sample=replace(self.sample, reading=partial(reader, **settings)))

    def estimator(self, edges: np.ndarray, statistic: Statistic, **how: Any) -> Compute:
        """The computation of a statistic of the sums. `how` goes to `passes.estimate`."""
        return partial(
            estimate, edges=edges, statistic=statistic, dependence=self.dependence, **how
        )

    def run(
        self,
        compute: Compute,
        content: str,
        attrs: Mapping[str, Any],
        coords: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """The result, with a leading dimension for each array of labels in `by`."""
        variables, groups = for_each_group(self.sample, self.by, compute)
        steps = None if groups else self.sample.sizes[self.sample.dims[-1]]
        options = {**self.sample.attrs, **attrs, **self.dependence.attrs(steps)}
        all_coords = self.sample.point_coords.assign({**groups, **(coords or {})})
        return guarded(
            result_dataset(variables, all_coords, content, options | {"by": list(groups) or None})
        )


def _as_ensemble(
    forecast: xr.DataArray, role: str, observed: xr.DataArray, options: Mapping[str, Any]
) -> tuple[xr.DataArray, Hashable]:
    """The forecast and its member dimension. A single value is an ensemble of one."""
    name, own, other = name_of(forecast, role), Meaning.of(forecast), Meaning.of(observed)
    require_linear(own, other, "a score of differences or ranks")
    dim = member_dim_of(forecast, options.get("member_dim") or None)
    if dim is not None and dim not in observed.dims:
        return forecast, dim
    if dim is None and quantile_dim(forecast) is not None:
        raise ValueError(
            f"{name!r} is a forecast of quantiles, along {quantile_dim(forecast)!r}, and this "
            "score takes members or single values. Pass the members that they came from."
        )
    unexplained = [d for d in forecast.dims if d not in observed.dims and not role_of(forecast, d)]
    if dim is not None or unexplained or own.kind.value in ("probability", "outcome"):
        raise ValueError(
            f"{name!r} needs a member dimension that the observations lack, but has "
            f"{listed(forecast.dims)}. Name it with member_dim=."
        )
    if own.kind.value is not None:
        warn_of_assumed_kind(own, other)
    return forecast.expand_dims("_member", axis=-1), "_member"
