"""What a report is about: events or values, and any reference."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xbride.cases.call import Call
from xbride.conventions import roles
from xbride.forecasts.finding import values_dim
from xbride.meaning.facts import Given
from xbride.meaning.meaning import Meaning

SAMPLED = 24  # positions along each axis, of pure numbers whose kind nothing tells


@dataclass(frozen=True)
class Subject:
    """The `cases` and the `reference` are events, or else values.

    `values` are those of the cases, if they are known and can be held against each other.
    """

    cases: xr.Dataset
    values: xr.Dataset | None = None
    reference: xr.Dataset | None = None
    reference_name: str = "the reference"

    @classmethod
    def of(
        cls,
        dataset: xr.Dataset,
        values: xr.Dataset | None,
        reference: xr.Dataset | None,
        reference_name: str | None,
    ) -> "Subject":
        """From the arguments of `BrideDataset.report`."""
        cases = _sides_of(dataset)
        if are_values(cases["forecast"], cases["observed"]):
            if values is not None:
                raise ValueError(
                    "values= is for a report of events, but these are values. Drop it."
                )
            values = cases
        elif values is not None:
            values = _sides_of(values)
            _require_same_cases(values, cases)
        return cls(cases, values, reference, reference_name or "the reference")

    @property
    def of_values(self) -> bool:
        return self.values is self.cases

    @property
    def members(self) -> int | None:
        """1 for a single value, and None for what is no ensemble."""
        if self.values is None:
            return self.cases["forecast"].attrs.get("members")
        forecast = self.values["forecast"]
        if (dim := roles.find_dim(forecast, roles.MEMBER)) is not None:
            return forecast.sizes[dim]
        return 1 if values_dim(forecast) is None else None


def are_values(forecast: xr.DataArray, observed: xr.DataArray, kind: Any = None) -> bool:
    """Whether they are amounts on both sides, and not probabilities or outcomes."""
    ours = Meaning.of(forecast, Given(kind=kind)).kind
    theirs = Meaning.of(observed).kind
    if "event" in observed.attrs or {ours.value, theirs.value} & {"probability", "outcome"}:
        return False
    if ours.value == "quantiles":  # along which the observations of events lie too
        return roles.quantile_dim(observed) is None
    if ours.value is not None:
        return True
    could_be_probabilities = ((issued := _sample(forecast)) >= 0).all() and (issued <= 1).all()
    return not (could_be_probabilities or np.isin(_sample(observed), (0, 1)).all())


def _sides_of(dataset: xr.Dataset) -> xr.Dataset:
    """The forecast, the observations and any ensemble size, under their usual names."""
    call = Call.on(dataset, [], {})
    sides = xr.Dataset({"forecast": call.forecast, "observed": call.observed}, None, dataset.attrs)
    size = call.options["ensemble_size"]
    return sides if size is None else sides.assign(ensemble_size=size)


def _require_same_cases(values: xr.Dataset, events: xr.Dataset) -> None:
    fix = "Pass the Dataset that events(...) was called on."
    if not are_values(values["forecast"], values["observed"]):
        raise ValueError(f"values= holds probabilities or outcomes. {fix}")
    for dim in values["observed"].dims:
        if dim not in events.dims or not values[dim].variable.equals(events[dim].variable):
            raise ValueError(f"values= and the events differ along {dim!r}. {fix}")


def _sample(data: xr.DataArray) -> np.ndarray:
    some = {dim: slice(None, None, -(-size // SAMPLED)) for dim, size in data.sizes.items()}
    values = data.isel(some).values.astype(float)
    return values[np.isfinite(values)]
