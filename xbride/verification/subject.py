"""What a verification is about: events, values or both, and any reference."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import xarray as xr

from xbride.inference.cases.call import Call
from xbride.inference.cases.request import forecast_of_values
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.areas import with_areas
from xbride.meaning.conventions.messages import held_back
from xbride.meaning.conventions.precision import in_units_of
from xbride.meaning.facts import Given
from xbride.meaning.forecasts.finding import values_dim
from xbride.meaning.forecasts.padding import members_of
from xbride.meaning.kinds import is_unitless
from xbride.meaning.meaning import Meaning
from xbride.meaning.two_sides import are_values
from xbride.scores.comparison import at_valid_times
from xbride.scores.score import Score


@dataclass(frozen=True)
class Subject:
    """The `events`, the paired `values` that they were made from, or both.

    Each holds `forecast` and `observed`. A reference has the same labels, or is a plain number.
    """

    events: xr.Dataset | None = None
    values: xr.Dataset | None = None
    reference_events: Any = None
    reference_values: Any = None
    reference_name: str = "the reference"
    raw: "Subject | None" = None  # as it was before `calibrate=`

    @classmethod
    def of(
        cls,
        dataset: xr.Dataset,
        values: xr.Dataset | None = None,
        reference: Any = None,
        scores: Sequence[Score] = (),
    ) -> "Subject":
        """Tell events from values. Any `scores` settle it where the data do not."""
        cases = sides_of(dataset)
        reference = at_valid_times(reference, cases["observed"])
        only_of_values = values is None and scores and not any(each.of_events for each in scores)
        if only_of_values or are_values(cases["forecast"], cases["observed"]):
            if values is not None:
                raise ValueError("values= is for events, but these are values. Drop it.")
            return cls(values=cases, reference_values=reference)
        if values is not None:
            values = sides_of(values)
            _require_same_cases(values, cases)
        return cls(cases, values, reference_events=reference)

    @property
    def of_values(self) -> bool:
        return self.events is None

    @property
    def cases(self) -> xr.Dataset:
        """The events, or the values if there are none."""
        return self._required(self.values if self.events is None else self.events)

    @property
    def has_reference(self) -> bool:
        return self.reference_events is not None or self.reference_values is not None

    def cases_for(self, score: Score) -> xr.Dataset:
        cases = self.events if score.of_events else self.values
        if cases is None and score.of_events:
            raise ValueError(
                f"The score {score.name!r} needs an event, but these are values. Pass threshold= "
                "or quantile=."
            )
        if cases is None:
            raise ValueError(
                f"The score {score.name!r} needs values, but these are events. Pass the pairs that "
                "they were made from as values=."
            )
        return cases

    def reference_for(self, score: Score) -> Any:
        return self.reference_events if score.of_events else self.reference_values

    @cached_property
    def has_errors(self) -> bool:
        """Whether the values can be subtracted. An event may also be of a direction."""
        if self.values is None or self.of_values:
            return self.values is not None
        forecast = self.values["forecast"]
        observed = self.values["observed"]
        try:
            with held_back():
                forecast_of_values(forecast, "forecast", observed, None)
                in_units_of(observed, forecast, "The observations and the forecast")
        except ValueError:
            return False
        return are_values(forecast, observed)

    @property
    def members(self) -> int | None:
        """This is 1 for a single value, and None for what is no ensemble."""
        return self.members_at({})

    def members_at(self, at: Mapping[Hashable, int]) -> int | None:
        """Return the members of one model or level, without any padding."""
        if self._members is None:
            return None
        return int(self._members.isel(at, missing_dims="ignore").max())

    @cached_property
    def _members(self) -> xr.Variable | None:
        if self.values is None or not self.has_errors:
            return members_of(self.cases)
        if values_dim(self.values["forecast"]) is None:
            return xr.Variable((), 1)
        return members_of(self.values)

    @cached_property
    def reference_members(self) -> int | None:
        """Return the members of a reference that is an ensemble, without any padding."""
        reference = (
            self.reference_events if self.reference_values is None else self.reference_values
        )
        if isinstance(reference, xr.DataArray):
            reference = reference.to_dataset(name="forecast")
        if not isinstance(reference, xr.Dataset) or "forecast" not in reference:
            return None
        found = members_of(reference)
        return None if found is None else int(found.max())

    def isel(self, indexers: Mapping[Hashable, slice | int]) -> "Subject":
        labelled = {
            name: data.isel(indexers, missing_dims="ignore")
            for name, data in vars(self).items()
            if isinstance(data, xr.Dataset | xr.DataArray)
        }
        raw = None if self.raw is None else self.raw.isel(indexers)
        return replace(self, raw=raw, **labelled)  # type: ignore[arg-type]

    @staticmethod
    def _required(cases: xr.Dataset | None) -> xr.Dataset:
        if cases is None:
            raise TypeError("A subject has events or values.")
        return cases


def keep_fits(*data: Any) -> None:
    """Fit any lazy calibration now, or each result and each sample of the values would again."""
    arrays = [each.get("forecast") if isinstance(each, xr.Dataset) else each for each in data]
    lazy = [
        array.variable
        for array in arrays
        if isinstance(array, xr.DataArray) and array.chunks and roles.CALIBRATED in array.attrs
    ]
    if lazy:
        from xbride._engine.lazy import keep_earlier_passes  # dask.array is slow to import

        keep_earlier_passes(lazy)


def are_of_values(of_event: Mapping[str, Any]) -> bool:
    """Say whether events with these options can be judged by the errors of their values too.

    With a threshold of their own, the observations may be of another quantity. And a neighbourhood
    makes a probability even of a single value, whose errors then say little about it.
    """
    return all(of_event.get(name) is None for name in ("observed_threshold", "neighbourhood"))


def declares_its_event(forecast: xr.DataArray, observed: xr.DataArray, kind: Any = None) -> bool:
    """Say whether probabilities name an event that has yet to be applied to the observations."""
    issued = Meaning.of(forecast, Given(kind=kind)).issued
    other = Meaning.of(observed)
    of_values = not is_unitless(other.units.value) and other.kind.value != "outcome"
    return issued is not None and issued.relation.known and of_values


def sides_of(dataset: xr.Dataset, **names: Any) -> xr.Dataset:
    """Return the forecast, the observations and any ensemble size, under their usual names."""
    call = Call.on(with_areas(dataset), [], names)
    sides = xr.Dataset({"forecast": call.forecast, "observed": call.observed}, None, dataset.attrs)
    # `chunk` makes the valid times lazy too, but the strata go by them.
    dates = [name for name in sides.coords if sides[name].dtype.kind in "MO"]
    sides = sides.assign_coords(
        {name: sides.variables[name].compute() for name in dates if sides[name].chunks}
    )
    beside = {roles.ENSEMBLE_SIZE: call.options["ensemble_size"], roles.NARROWING: call.narrowing}
    beside |= {name: dataset.get(name) for name in roles.FIT_ERRORS}
    return sides.assign({name: values for name, values in beside.items() if values is not None})


def _require_same_cases(values: xr.Dataset, events: xr.Dataset) -> None:
    fix = "Pass the Dataset that events(...) was called on."
    if not are_values(values["forecast"], values["observed"]):
        raise ValueError(f"values= holds probabilities or outcomes. {fix}")
    for dim in values["observed"].dims:
        if dim not in events.dims or not values[dim].variable.equals(events[dim].variable):
            raise ValueError(f"values= and the events differ along {dim!r}. {fix}")
