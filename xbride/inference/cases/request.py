"""One call's checked inputs and options, and running it for each group."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import xarray as xr

from xbride._engine.memory import guarded
from xbride._engine.plans import Plan, Variables
from xbride.inference.cases.alignment import Data, as_dataarray, name_of
from xbride.inference.cases.groups import Compute, for_each_group
from xbride.inference.cases.labels import By
from xbride.inference.cases.options import Dependence, Shared
from xbride.inference.cases.readers import Reader
from xbride.inference.cases.sample import Dims, Sample, gather_sample
from xbride.inference.statistics.quantities import Quantities, attrs_of
from xbride.meaning.conventions.event import ANOMALIES
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.metadata import result_dataset
from xbride.meaning.conventions.precision import in_units_of
from xbride.meaning.conventions.roles import is_given, listed, role_of
from xbride.meaning.conventions.units import is_difference, units_of
from xbride.meaning.forecasts.finding import Forecast, values_dim
from xbride.meaning.kinds import KEY
from xbride.meaning.meaning import Meaning
from xbride.meaning.two_sides import require_linear, warn_of_assumed_kind

_MEMBER = "_member"
_SYSTEM_NAMES = r"(model|system|source|cent(re|er)|origin|experiment|method)s?(_id|_name)?"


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
        forecast: Data,
        observed: Data,
        dim: Dims,
        options: Mapping[str, Any],
        *,
        fair: bool = False,
        role: str = "forecast",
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
        return cls(
            gather_sample(forecast, observed, dim, fair=fair, role=role, **rest), dependence, by
        )

    @classmethod
    def of_values(
        cls,
        forecast: Data,
        observed: Data,
        dim: Dims,
        options: Mapping[str, Any],
        role: str = "forecast",
    ) -> "Request":
        """Check a forecast of any kind and its observed values. `options` may name `member_dim`."""
        rest = {name: value for name, value in options.items() if name != "member_dim"}
        observed = as_dataarray(observed, "observed", dim)
        array = as_dataarray(forecast, role, dim)
        values = forecast_of_values(array, role, observed, options.get("member_dim") or None)
        observed = in_units_of(observed, array, f"The observations and the {role}")
        request = cls.of(values.along(_MEMBER), observed, dim, rest, role=role)
        names = [side.attrs.get("long_name") for side in (array, observed)]
        sample = replace(
            request.sample,
            member_dims=(_MEMBER,),
            distributions=(values.distribution,),
            attrs={**request.sample.attrs, "quantity": next(filter(None, names), None)},
        )
        return replace(request, sample=sample, units=units_of(array))

    @property
    def is_independent(self) -> bool:
        """Whether each case is a sample of its own."""
        return self.dependence.variance == "independent" and not self.sample.pooled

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
        """The result, with a leading dimension for each array of labels in `by`.

        A level that `coords` gives as one number is no dimension of it.
        """
        plan, groups = for_each_group(self.sample, self.by, compute)
        steps = None if groups else self.sample.sizes[self.sample.dims[-1]]
        options = {**self.sample.attrs, **attrs, **self.dependence.attrs(steps)}
        options["by"] = list(groups) or None
        all_coords = self.sample.point_coords.assign({**groups, **(coords or {})})
        single = {name: 0 for name in coords or {} if not all_coords[name].ndim}

        def as_dataset(variables: Variables) -> xr.Dataset:
            if options.get("calibration"):  # which leaves no noise of members to be fair about
                variables = {name: each for name, each in variables.items() if "_fair" not in name}
            variables = {
                name: each.isel(single, missing_dims="ignore") for name, each in variables.items()
            }
            for name, variable in variables.items():
                variable.attrs = attrs_of(name, quantities, self.units)
            return guarded(result_dataset(variables, all_coords, content, options))

        return plan.map(as_dataset)


def forecast_of_values(
    data: xr.DataArray, role: str, observed: xr.DataArray, member_dim: Hashable | None
) -> Forecast:
    """Members, a distribution or single values, which can be held against the observations."""
    if "event" in observed.attrs:
        raise ValueError("This is for members and values. Call it before ds.bride.events(...).")
    name = name_of(data, role)
    meaning = Meaning.of(data)
    other = Meaning.of(observed)
    require_linear(meaning, other, "a score of differences or ranks")
    anomalous = [ANOMALIES in side.attrs for side in (data, observed)]
    if any(anomalous) and data.ndim and is_difference(data) != is_difference(observed):
        warn(
            f"Only one of the {role} and the observations holds anomalies. Take those of each "
            "system, with xbride.pair(system, observed).bride.anomalies(...)."
        )
    dim = values_dim(data, member_dim)
    unexplained = [d for d in data.dims if d not in observed.dims and _may_be_members(data, d)]
    issued = member_dim is None and meaning.kind.value in ("probability", "outcome")
    if dim in observed.dims and not issued:
        raise ValueError(
            f"The observed {name_of(observed, 'observed')!r} varies along {dim!r}, but a case has "
            f"one observation for all the members or quantiles of {name!r}. Make them agree, or "
            "name the right dimension with member_dim=."
        )
    if issued or (dim is None and unexplained):
        raise ValueError(
            f"{name!r} needs a member dimension that the observations lack, but has "
            f"{listed(data.dims)}. Name it with member_dim=; or, to score each of its values on "
            "its own, pass kind='value' to xbride.pair."
        )
    if dim is None and meaning.kind.value is not None:
        warn_of_assumed_kind(meaning, other)
    return Forecast.of(data, name, member_dim)


def _may_be_members(data: xr.DataArray, dim: Hashable) -> bool:
    """Say whether nothing explains a dimension. Several systems are each scored on their own."""
    is_of_systems = re.fullmatch(_SYSTEM_NAMES, str(dim).lower()) is not None
    is_ruled_out = is_given(data, dim) or data.attrs.get(KEY) == "value"
    return not (role_of(data, dim) or is_of_systems or is_ruled_out)
