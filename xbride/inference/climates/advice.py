"""The variance that docs/choosing.md advises for some cases, and why."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xbride._engine.mapping import elementwise
from xbride.inference.cases.options import Serial
from xbride.inference.climates.checks import WITHIN_MONTHS, in_days
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import YEAR, days_apart
from xbride.meaning.conventions.periods import LONGEST
from xbride.meaning.conventions.plane import places_of

A_YEAR_APART = 330  # days
WITNESSES = 10  # points along each axis whose persistence is looked at


class Choice(NamedTuple):
    """The value of an option, and a clause that says why."""

    value: Any
    reason: str

    def __str__(self) -> str:
        items = self.value if isinstance(self.value, list) else [self.value]
        text = ", ".join(str(getattr(item, "name", item)) for item in items if item is not None)
        return f"{text or 'none'}, because {self.reason}"


def _for_overlap(observed: xr.DataArray, times: xr.Variable) -> Choice | None:
    """Where the periods that `pair` has recorded are longer than the time between the cases."""
    apart = _days_apart(times)
    if apart is None:
        return None
    overlaps = observed.attrs.get(LONGEST, 0) > 1.15 * apart  # months differ by a tenth
    return Choice("serial", "the periods of successive cases overlap") if overlaps else None


def suited_variance(observed: xr.DataArray, times: xr.Variable) -> Choice:
    """A few points of `observed` are read if the `times` of the cases leave the question open."""
    if times.size < 2:
        return Choice("independent", "one case has no neighbours")
    apart = _days_apart(times)
    if apart is not None and apart < 1:
        return Choice(Serial.of(1 / apart), "there are several cases a day, and weather persists")
    if (advice := _for_overlap(observed, times)) is not None:
        return advice
    if apart is None:
        return Choice("serial", "the cases have no dates, and may depend on their neighbours")
    if apart <= A_YEAR_APART:
        return Choice("serial", f"cases are {in_days(apart)} apart, and weather persists")
    if (correlation := _persistence(observed, times.dims[0])) > 2 / np.sqrt(times.size):
        return Choice("serial", f"successive observations correlate by {correlation:.2f}")
    return Choice("independent", "cases are a year or more apart")


def a_year_apart(times: xr.Variable) -> bool:
    return (_days_apart(times) or 0) > A_YEAR_APART


def suited_climatology(cases: xr.Dataset, dims: Sequence[Hashable]) -> str:
    """The flags that keep the seasons out of anomalies, after a space; or nothing."""
    step = roles.time_like(cases, dims)
    if step not in cases.coords or not roles.is_dates(cases[step].variable):
        return ""
    apart = days_apart(cases[step].values)
    if apart is None or np.unique(cases[step].dt.month).size <= 3:
        return ""
    return " --window 15" if apart < WITHIN_MONTHS else f" --by {step}.month"


def _days_apart(times: xr.Variable) -> float | None:
    if roles.is_dates(times):
        return days_apart(times.values)
    if not roles.is_dates_or_years(times):
        return None
    return float(np.median(np.diff(np.sort(times.values)))) * YEAR if times.size > 1 else None


def _persistence(observed: xr.DataArray, step: Hashable) -> float:
    """The lag-one correlation, averaged over some places, at the lead or level that has most."""
    if step not in observed.dims:
        return 0.0
    places = [dim for dim in places_of(observed) if dim != step]
    some = {dim: slice(None, None, -(-observed.sizes[dim] // WITNESSES)) for dim in places}
    sample = observed.isel(some)
    values = sample.copy(data=elementwise(np.asarray, float, sample.variable).values).sortby(step)
    anomalies = values - values.mean([step])
    squares = (anomalies**2).sum([step])
    lagged = (anomalies * anomalies.shift({step: 1})).sum([step]) / squares.where(squares > 0)
    return float((lagged.sum(places) / lagged.count(places).clip(1)).max())
