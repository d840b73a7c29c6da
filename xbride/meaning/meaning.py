"""One side's meaning: the same value for forecasts and observations, from any format."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from xbride.meaning import periods
from xbride.meaning.conventions.calendars import DAY, seconds_between
from xbride.meaning.conventions.units import units_of, words_of
from xbride.meaning.facts import Fact, Given
from xbride.meaning.issued import Issued, issued_event
from xbride.meaning.kinds import Kind, is_direction, kind_of
from xbride.meaning.methods import Statistic, statistic_of
from xbride.meaning.timing import TIMELESS, Period, Timing, spacing

NOTHING_GIVEN = Given()


@dataclass(frozen=True)
class Meaning:
    """What a variable's values are. A fact's value is None where nothing tells."""

    name: str
    quantity: Fact[str]
    words: str  # all its names, in lower case
    units: Fact[str | None]
    kind: Fact[Kind | None]
    issued: Issued | None  # the event that probabilities are of
    statistic: Fact[Statistic | None]
    timing: Timing
    period: Fact[Period | None]
    given: Given

    @classmethod
    def of(
        cls, data: xr.DataArray, given: Given = NOTHING_GIVEN, timing: Timing = TIMELESS
    ) -> "Meaning":
        """`data` is `labelled` already. A caller that needs its period passes its `timing`."""
        name = str(data.name or ("observed" if given.prefix else "forecast"))
        if name in ("forecast", "observed"):  # as `pair` calls them
            name = str(data.attrs.get("long_name", name))
        statistic = statistic_of(data, name, given)
        timing, period = periods.period_of(data, name, timing, statistic, given)
        if (
            statistic.value
            and statistic.value.daily
            and period.value
            and _within_a_day(period.value)
        ):
            statistic = replace(statistic, value=statistic.value.over_one_day())
        return cls(
            name=name,
            quantity=_quantity(data, name),
            words=words_of(data),
            units=_units(data, given),
            kind=kind_of(data, name, given),
            issued=issued_event(data),
            statistic=statistic,
            timing=timing,
            period=period,
            given=given,
        )

    @property
    def is_direction(self) -> bool:
        return is_direction(self.words, self.units.value)

    @property
    def method(self) -> str | None:
        """How the values are known to have been combined over their periods, if they were."""
        statistic = self.statistic.value
        return None if statistic is None or statistic.method == "point" else statistic.method

    @cached_property
    def gap(self) -> float:
        """The least time between any two values, in seconds."""
        return spacing(self.timing)

    @cached_property
    def step(self) -> float:
        """The least time between two leads, or else between two times, in seconds."""
        return spacing(self.timing, along_lead=True)

    @property
    def closes(self) -> bool:
        """Whether the stamps mark the ends of their periods."""
        period = self.period.value
        return period is not None and np.array_equal(period[1], self.timing.valid.values)


def _quantity(data: xr.DataArray, name: str) -> Fact[str]:
    for key in ("standard_name", "long_name"):
        if data.attrs.get(key, "unknown") != "unknown":  # cfgrib's word for none
            return Fact(str(data.attrs[key]), "declared", key)
    return Fact(name, "assumed", "its name")


def _units(data: xr.DataArray, given: Given) -> Fact[str | None]:
    if given.units is not None:
        return Fact(given.units, "given", given.shown("units"))
    if units_of(data) is None:
        return Fact(None, "assumed", "those of the other side")
    return Fact(units_of(data), "declared", "units")


def _within_a_day(period: Period) -> bool:
    an_hour_more = DAY + 3600  # when the clocks go back
    return not (seconds_between(*period) > an_hour_more).any()
