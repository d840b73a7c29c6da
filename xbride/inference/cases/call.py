"""The arguments that all scores share, with the variables of a Dataset found."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xbride.inference.cases.alignment import Data
from xbride.inference.cases.fit_errors import FitErrors
from xbride.inference.cases.request import Request
from xbride.inference.cases.sample import Dims
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.metadata import is_summary


@dataclass(frozen=True)
class Call:
    """One forecast with its observations. Nothing is checked until a request is made.

    `options` are the `Shared` ones, and `role` is what messages call a forecast with no name. In a
    comparison, `rivals` are the other systems' forecasts, for a score that must suit them all.
    """

    forecast: Data
    observed: Data
    dim: Dims
    options: Mapping[str, Any]
    role: str = "forecast"
    rivals: Sequence[Data] = ()
    narrowing: xr.DataArray | None = None  # as `anomalies` gives it
    fit_errors: FitErrors | None = None  # as `calibrate` gives them
    climate: Any = None  # the `Recorded` mean, if the score `needs_climate` and the caller has it

    @classmethod
    def on(cls, dataset: xr.Dataset, dim: Dims, options: Mapping[str, Any]) -> "Call":
        """`options` may also name the `forecast` and the `observed` variable."""
        if is_summary(dataset):
            raise ValueError("A summary can only be merged or decomposed. Call this on the cases.")
        shared = dict(options)
        names = shared.pop("forecast", None), shared.pop("observed", None)
        forecast, observed = roles.find_pair(dataset, *names)
        for name in shared.keys() & {"by", "weights", "climate_by"}:
            shared[name] = with_variables(dataset, shared[name])
        shared.setdefault("ensemble_size", dataset.get(roles.ENSEMBLE_SIZE))
        narrowing = dataset.get(roles.NARROWING)
        return cls(
            forecast, observed, dim, shared, narrowing=narrowing, fit_errors=FitErrors.of(dataset)
        )

    def of_probabilities(self, *, fair: bool = False) -> Request:
        """`fair` asks for the fair score too, if the ensemble size is known."""
        request = Request.of(
            self.forecast, self.observed, self.dim, self.options, fair=fair, role=self.role
        )
        return self._with_fit_errors(request)

    def of_values(self, member_dim: Hashable | None) -> Request:
        options = {**self.options, "member_dim": member_dim}
        request = Request.of_values(self.forecast, self.observed, self.dim, options, self.role)
        return self._with_fit_errors(request)

    def _with_fit_errors(self, request: Request) -> Request:
        return replace(request, sample=replace(request.sample, fit_errors=self.fit_errors))


def with_variables(dataset: xr.Dataset, option: Any) -> Any:
    """A data variable's name as that variable, also inside a list of names."""
    if isinstance(option, list | tuple) and any(isinstance(item, str) for item in option):
        return [with_variables(dataset, item) for item in option]
    if isinstance(option, str) and option in dataset.data_vars:
        return dataset[option]
    return option
