"""One call's checked inputs and options, and running it for each group."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import xarray as xr

from xbride.cases.alignment import Data, as_dataarray, name_of
from xbride.cases.groups import Compute, for_each_group
from xbride.cases.labels import By
from xbride.cases.options import Dependence, Shared
from xbride.cases.readers import Reader
from xbride.cases.sample import Dims, Sample, gather_sample
from xbride.conventions.metadata import result_dataset
from xbride.conventions.precision import in_units_of
from xbride.conventions.roles import listed, role_of
from xbride.conventions.units import units_of
from xbride.engine.memory import guarded
from xbride.engine.plans import Plan, Variables
from xbride.meaning.kinds import member_dim_of, quantile_dim
from xbride.meaning.meaning import Meaning
from xbride.meaning.two_sides import require_linear, warn_of_assumed_kind
from xbride.statistics.quantities import Quantities, attrs_of


@dataclass(frozen=True)
class Request:
    """What every verifying call has in common."""

    sample: Sample
    dependence: Dependence
    by: By
    units: str | None = None  # the forecast's, if it is of values

    @classmethod
    def of(
        cls,
        forecasts: Mapping[str, Data],
        observed: Data,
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
        dependence = Dependence(**about_time)
        by = rest.pop("by", None)
        return cls(gather_sample(forecasts, observed, dim, fair=fair, **rest), dependence, by)

    @classmethod
    def of_members(
        cls,
        forecasts: Mapping[str, Data],
        observed: Data,
        dim: Dims,
        options: Mapping[str, Any],
    ) -> "Request":
        """For members and observed values. `options` may name `member_dim`."""
        rest = {name: value for name, value in options.items() if name != "member_dim"}
        observed = as_dataarray(observed, "observed", dim)
        if "event" in observed.attrs:
            raise ValueError(
                "This score is of members and values. Call it before ds.bride.events(...)."
            )
        ensembles: dict[str, xr.DataArray] = {}
        for role, data in forecasts.items():
            array, member_dim = _as_ensemble(as_dataarray(data, role, dim), role, observed, options)
            if ensembles:  # all take the first one's units
                array = in_units_of(array, observed, f"The {role} and the observations")
            else:
                observed = in_units_of(observed, array, "The observations and the forecast")
            of_members = [name for name in array.coords if member_dim in array[name].dims]
            ensembles[role] = array.drop_vars(of_members).rename({member_dim: f"_{role}_member"})
        request = cls.of(ensembles, observed, dim, rest)
        sample = replace(
            request.sample,
            member_dims=tuple(f"_{role}_member" for role in ensembles),
            attrs={**request.sample.attrs, "quantity": observed.attrs.get("long_name")},
        )
        return replace(request, sample=sample, units=units_of(ensembles["forecast"]))

    def reading(self, reader: type[Reader], **settings: Any) -> "Request":
        """The same, with other terms than the Brier score's."""
        return replace(self, sample=replace(self.sample, reading=partial(reader, **settings)))

    def result(
        self,
        compute: Compute,
        content: str,
        quantities: Quantities,
        attrs: Mapping[str, Any],
        coords: Mapping[str, Any] | None = None,
    ) -> Plan[xr.Dataset]:
        """The result, with a leading dimension for each array of labels in `by`."""
        plan, groups = for_each_group(self.sample, self.by, compute)
        steps = None if groups else self.sample.sizes[self.sample.dims[-1]]
        options = {**self.sample.attrs, **attrs, **self.dependence.attrs(steps)}
        options["by"] = list(groups) or None
        all_coords = self.sample.point_coords.assign({**groups, **(coords or {})})

        def as_dataset(variables: Variables) -> xr.Dataset:
            for name, variable in variables.items():
                variable.attrs = attrs_of(name, quantities, self.units)
            return guarded(result_dataset(variables, all_coords, content, options))

        return plan.map(as_dataset)


def _as_ensemble(
    forecast: xr.DataArray, role: str, observed: xr.DataArray, options: Mapping[str, Any]
) -> tuple[xr.DataArray, Hashable]:
    """The forecast and its member dimension. A single value is an ensemble of one."""
    name = name_of(forecast, role)
    meaning = Meaning.of(forecast)
    other = Meaning.of(observed)
    require_linear(meaning, other, "a score of differences or ranks")
    dim = member_dim_of(forecast, options.get("member_dim") or None)
    if dim is not None and dim not in observed.dims:
        return forecast, dim
    if dim is None and quantile_dim(forecast) is not None:
        raise ValueError(
            f"{name!r} is a forecast of quantiles, along {quantile_dim(forecast)!r}, and this "
            "score takes members or single values. Pass the members that they came from."
        )
    unexplained = [d for d in forecast.dims if d not in observed.dims and not role_of(forecast, d)]
    if dim is not None or unexplained or meaning.kind.value in ("probability", "outcome"):
        raise ValueError(
            f"{name!r} needs a member dimension that the observations lack, but has "
            f"{listed(forecast.dims)}. Name it with member_dim=."
        )
    if meaning.kind.value is not None:
        warn_of_assumed_kind(meaning, other)
    return forecast.expand_dims("_member", axis=-1), "_member"
