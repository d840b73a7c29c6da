"""One call's checked inputs and options, and running it for each group."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbride.cases.groups import By, Variables, for_each_group
from xbride.cases.options import Dependence, Shared
from xbride.cases.passes import estimate
from xbride.cases.sample import Dims, Sample, gather_sample
from xbride.conventions.metadata import result_dataset
from xbride.conventions.roles import listed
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
        return result_dataset(
            variables, all_coords, content, options | {"by": list(groups) or None}
        )
