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
from xbride.conventions.roles import MEMBER, find_dim, listed, require_dims
from xbride.engine.memory import guarded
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
            array = as_dataarray(array, role, dim)
            given = options.get("member_dim")
            found = (
                require_dims([array], given, "member_dim")[0]
                if given
                else find_dim(array, MEMBER, "member_dim=")
            )
            if found is None or found in observed.dims:
                raise ValueError(
                    f"{name_of(array, role)!r} needs a member dimension that the observations "
                    f"lack, but has {listed(array.dims)}. Name it with member_dim=."
                )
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
