"""The sources of a climate: all the years of the paired observations, or those of `climate=`."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xbride.inference.cases.alignment import as_dataarray
from xbride.inference.climates.record import ORIGIN, Kind, Labels, Origin, Record, Source
from xbride.meaning.conventions.messages import held_back
from xbride.meaning.facts import Given
from xbride.meaning.labels import labelled, with_dates
from xbride.meaning.meaning import Meaning
from xbride.meaning.timing import timing_of
from xbride.meaning.two_sides import is_probability
from xbride.pairing.amounts import Amounts, in_one_unit
from xbride.pairing.climatologies import Climatology, climate_variable, is_ready
from xbride.pairing.clocks import on_one_clock
from xbride.pairing.other_years import record_of
from xbride.pairing.places import on_grid_of, require_same_pressure
from xbride.pairing.series import TIME, Series, on_one_time_axis
from xbride.pairing.timeline import Matching, Wishes


@dataclass(frozen=True)
class Pairing:
    """All that it takes to pair a forecast with other observations in the same way."""

    forecast: Labels
    meaning: Meaning
    given: Given  # of the observations
    wishes: Wishes
    regrid: str | None

    @classmethod
    def as_labelled(cls, forecast: xr.DataArray) -> "Pairing":
        """For cases that were matched by other means than `pair`."""
        meaning = Meaning.of(forecast, timing=timing_of(forecast))
        return cls(Labels.of(forecast), meaning, Given(prefix="observed_"), Wishes(), None)

    def matching(self, observed: xr.DataArray) -> Matching:
        forecast = self.forecast.blank
        names = (*observed.dims, *observed.coords)
        roles = {name: role for name, role in (self.given.roles or {}).items() if name in names}
        given = replace(self.given, roles=roles)
        observed = labelled(observed, given)
        _, observed, (_, timing) = on_one_clock(forecast, observed, (self.meaning.given, given))
        other = Meaning.of(observed, given, timing)
        amounts = Amounts.of(self.meaning, other)
        if not is_probability(self.meaning, other):
            _, observed = in_one_unit(forecast, observed, self.meaning, other, amounts)
        flat, other = on_one_time_axis(observed, other)
        series = Series(on_grid_of(forecast, flat, (TIME,), self.regrid).variable, other)
        return Matching.of(forecast, self.meaning, series, amounts, self.wishes)


@dataclass(frozen=True)
class Observations:
    """Observations by date, which `matching` finds for cases with the `labels` of paired ones."""

    pairing: Pairing
    labels: Labels
    matching: Matching
    kind: Kind = "observed"

    def record(self, by_start: bool) -> Record | None:
        with held_back():  # pairing has given its warnings
            record = record_of(self.matching, self.labels.coords, self.kind, by_start=by_start)
        if record is None:
            return None
        return replace(record, values=record.values.assign_attrs(self.labels.attrs))


def with_climate(
    forecast: xr.DataArray,
    observed: xr.DataArray,
    climate: xr.DataArray | xr.Dataset,
    names: tuple[Hashable, ...] = (),
) -> xr.DataArray:
    """Return the paired `observed` values, with `climate` as the source of their other years.

    Of a Dataset, the variable with one of the `names` is taken, or else the observations' own.
    """
    if not isinstance(climate, xr.DataArray | xr.Dataset):
        raise TypeError(
            f"climate is a {type(climate).__name__}, but must be a DataArray or a Dataset. For "
            "files, pass xbride.open_archive(path)."
        )
    origin = Origin.of(observed).without_climate()
    if origin.raw is not None:
        raise ValueError(
            "These anomalies or quantiles are of the verified cases, so climate= does not fit "
            "them. Pass it to the step that made them, or leave it out."
        )
    paired = origin.source if isinstance(origin.source, Observations) else None
    labels = Labels.of(observed) if paired is None else paired.labels
    known = [*names, observed.name, forecast.name]
    if paired is not None:
        known = [*names, paired.matching.series.meaning.name, paired.pairing.forecast.name]
    values = as_dataarray(climate_variable(with_dates(climate), known), "climate", None)
    require_same_pressure(forecast, values, "climate")

    source: Source
    if is_ready(values):
        source = Climatology(values, labels, None if paired is None else paired.pairing.regrid)
    else:
        pairing = Pairing.as_labelled(forecast) if paired is None else paired.pairing
        source = Observations(pairing, labels, pairing.matching(values), "given")
    result = observed.copy(deep=False)
    given = replace(origin, source=source, is_given=True, fallback=origin.source)
    result.encoding = observed.encoding | {ORIGIN: given}
    return result


def cases_with_climate(cases: Any, climate: Any, names: tuple[Hashable, ...] = ()) -> Any:
    """Do `with_climate` to a Dataset of `forecast` and `observed`. Anything else stays as it is."""
    if climate is None or not isinstance(cases, xr.Dataset) or "observed" not in cases:
        return cases
    observed = with_climate(cases["forecast"], cases["observed"], climate, names)
    return cases.assign(observed=observed.variable)
