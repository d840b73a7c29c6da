"""Assumptions that could change the result. Of each group, the first that holds is warned of.

docs/pairing.md has a row for each function in `GROUPS`.
"""

from dataclasses import dataclass

import numpy as np

from xbride.meaning import periods
from xbride.meaning.conventions.calendars import DAY, SHORTEST_MONTH, is_monthly, seconds_between
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.units import MONTHS, SECONDS
from xbride.meaning.meaning import Meaning
from xbride.meaning.methods import Statistic
from xbride.meaning.timing import Timing
from xbride.pairing.amounts import Amounts
from xbride.pairing.matching import by_closing_stamps, is_finer, is_monthly_series, is_sure
from xbride.pairing.rules import own_way
from xbride.pairing.windows import Windows

_SAY = "Say what each forecast covers, as with period='7D', '1MS' or '-24h'; '0h' is an instant."
_LOST = "names time bounds that did not come with it, so a month that is stamped with its end"


@dataclass(frozen=True)
class Pairing:
    """Two meanings, and what the rules made of them."""

    forecast: Meaning
    observed: Meaning
    amounts: Amounts
    timing: Timing  # of single leads, with the period that was gone by
    matched: Timing  # that, or the windows' if the observations were matched with those
    windows: Windows | None
    over: str | None  # as the user gave it
    within: str  # how the observations of one lead were combined

    @property
    def finer(self) -> bool:
        """Whether several observations stand for one lead."""
        return is_finer(self.timing, self.observed)

    @property
    def combines(self) -> bool:
        """Whether several observations were matched with one period."""
        return is_finer(self.matched, self.observed)

    @property
    def by_stamps(self) -> bool:
        """Whether stamps were matched only because nothing says what the forecasts cover."""
        return self.timing.period is None and not self.forecast.period.known and self.timing.dated

    @property
    def monthly(self) -> bool:
        """Whether the forecasts look like values for months."""
        keys = self.timing.keys
        return self.timing.by_months or (is_monthly(keys) and np.unique(keys).size > 2)

    @property
    def observed_lengths(self) -> np.ndarray:
        period = self.observed.period.value
        return np.array([self.observed.gap]) if period is None else seconds_between(*period)


def warn_of_assumptions(pairing: Pairing) -> bool:
    """Return whether there was anything to warn of."""
    has_warned = False
    for group in GROUPS:
        messages = (assumption(pairing) for assumption in group)
        if message := next(filter(None, messages), None):
            warn(message)
            has_warned = True
    return has_warned


def totals_of_unknown_range(pairing: Pairing) -> str | None:
    forecast = pairing.forecast
    accumulation = forecast.period.basis == periods.GRIB_CLOSING and forecast.method == "sum"
    if not accumulation or forecast.timing.lead is None or forecast.timing.starts is None:
        return None
    if forecast.kind.value == "probability" or forecast.timing.by_months:
        return None
    return (
        f"{forecast.name!r} is an accumulation. Pass accumulated=True if its totals run on from "
        "the start, or accumulated=False if each is since the step before."
    )


def starts_without_lead(pairing: Pairing) -> str | None:
    timing = pairing.timing
    if timing.start is None or timing.lead is not None or timing.starts is not None:
        return None
    if pairing.forecast.period.known:
        return None
    return (
        f"The forecast has starts ({timing.start!r}) but no lead, so they are taken as its valid "
        "times. If leads were averaged away, keep them and pass leads=. If the starts are the "
        f"valid times, pass roles={{{timing.start!r}: 'time'}}."
    )


def grib_statistic_of_unknown_length(pairing: Pairing) -> str | None:
    forecast = pairing.forecast
    closing = forecast.period.basis == periods.GRIB_CLOSING and forecast.timing.lead is not None
    if not (pairing.by_stamps and closing) or pairing.monthly or _close_together(pairing):
        return None
    return (
        f"The forecast is a GRIB {forecast.method} over a period of unknown length that ends at "
        f"its valid time, but is paired with the observation of that stamp. {_SAY}"
    )


def _close_together(pairing: Pairing) -> bool:
    """Whether both sides are known to end at their stamps, which are equally far apart."""
    forecast = pairing.forecast
    observed = pairing.observed
    closing = (
        forecast.period.basis == periods.GRIB_CLOSING and is_sure(observed) and observed.closes
    )
    return closing and min(forecast.step, forecast.gap) <= observed.gap <= forecast.step


def longer_than_observed(pairing: Pairing) -> str | None:
    if not pairing.by_stamps:
        return None
    if not np.inf > _likely_length(pairing) > 1.15 * np.nanmax(pairing.observed_lengths):
        return None
    return (
        "The forecasts look like values for longer periods than the observations, but each is "
        f"paired with the one observation of its stamp. {_SAY}"
    )


def _likely_length(pairing: Pairing) -> float:
    """The least that a forecast seems to cover, in seconds; or zero."""
    forecast = pairing.forecast
    unit = pairing.timing.unit
    if unit in MONTHS:
        return SHORTEST_MONTH * MONTHS[unit]
    if unit in ("pentad", "week"):
        return SECONDS[unit]
    if forecast.method is not None or pairing.observed.method == "sum":
        return forecast.step
    return SHORTEST_MONTH if pairing.monthly and forecast.step < 32 * DAY else 0


def shorter_than_observed(pairing: Pairing) -> str | None:
    if not (pairing.by_stamps and is_sure(pairing.observed)):
        return None
    covered = np.nanmin(pairing.observed_lengths)
    closer = pairing.forecast.step < 0.85 * covered
    if is_monthly_series(pairing.observed):
        closer = not pairing.monthly and (closer or not is_monthly(pairing.timing.keys))
    elif covered >= SHORTEST_MONTH and pairing.timing.lead and not pairing.timing.by_months:
        closer = closer or not is_monthly(pairing.timing.keys)  # as with many starts of one lead
    if not closer:
        return None
    what = "monthly means" if covered >= SHORTEST_MONTH else "values for longer periods"
    return (
        f"The observations look like {what}, but the forecasts do not, so only exact stamps pair. "
        f"Combine leads with leads=. {_SAY}"
    )


def instants_against_periods(pairing: Pairing) -> str | None:
    observed = pairing.observed
    instants = pairing.forecast.statistic.value == Statistic("point")
    if not (pairing.by_stamps and instants and is_sure(observed)) or pairing.monthly:
        return None
    if not observed.period.known and observed.method is None:
        return None
    return f"The forecasts are instants, but the observations cover periods. {_SAY}"


def only_observations_close(pairing: Pairing) -> str | None:
    observed = pairing.observed
    closing = observed.period.known and observed.closes
    if not (pairing.by_stamps and closing) or _close_together(pairing):
        return None
    return (
        "The observations are stamped with the ends of their periods, and the forecasts are taken "
        f"to be so too. {_SAY}"
    )


def forecast_lost_bounds(pairing: Pairing) -> str | None:
    if pairing.forecast.period.basis != periods.MONTHLY_WITH_LOST_BOUNDS:
        return None
    return (
        f"{pairing.forecast.name!r} {_LOST} would be taken for the next. Pass period='-1MS' if it "
        "is, or period='1MS' if not."
    )


def observed_lost_bounds(pairing: Pairing) -> str | None:
    if pairing.observed.period.basis != periods.MONTHLY_WITH_LOST_BOUNDS:
        return None
    return (
        f"The observed {pairing.observed.name!r} {_LOST} would be taken for the next. Pass "
        "observed_period='-1MS' if it is, or observed_period='1MS' if not."
    )


def observed_totals_of_unknown_range(pairing: Pairing) -> str | None:
    observed = pairing.observed
    summed = pairing.combines and observed.method == "sum" and pairing.amounts.observed is not None
    if not summed or observed.period.basis != periods.GRIB_CLOSING:
        return None
    hours = f"{observed.gap / 3600:g}"
    return (
        f"The observed {observed.name!r} is an accumulation of unknown range, so each value is "
        f"taken to be the total of the {hours} h before it. Pass observed_period='-{hours}h' if "
        "so, or another length; or observed_resets='1D' if totals run on from 00 UTC, as "
        "ERA5-Land's do."
    )


def observed_grib_days(pairing: Pairing) -> str | None:
    if pairing.timing.period is None or pairing.observed.period.basis != periods.DAILY_GRIB:
        return None
    return (
        f"The observed {pairing.observed.name!r} is taken to cover the day that its stamp begins, "
        "though a GRIB statistic ends at its stamp. Pass observed_period='1D' if it was made daily "
        "afterwards, or observed_period='-1D' if it is as GRIB had it."
    )


def only_forecasts_close(pairing: Pairing) -> str | None:
    if not by_closing_stamps(pairing.matched, pairing.observed):
        return None
    hours = np.nanmax(seconds_between(*pairing.matched.period or ())) / 3600
    return (
        "The forecasts are stamped with the ends of their periods, and the observations are taken "
        "to be so too. Pass observed_offset='0h' if they are stamped with their start or middle, "
        f"or observed_offset='-{hours:g}h' if with their end."
    )


def observed_without_bounds(pairing: Pairing) -> str | None:
    observed = pairing.observed
    assumed = observed.period.basis == periods.SPACING and not observed.period.known
    if not (pairing.combines and assumed) or observed.given.offset is not None:
        return None
    if not (pairing.within == "sum" or observed.gap > DAY or observed.method is not None):
        return None  # a mean of instants hardly depends on which end is left out
    return (
        "The observations have no time bounds, so each is taken to begin at its stamp. Pass "
        f"observed_offset='0h' if so, or observed_offset='-{observed.gap / 3600:g}h' if they end "
        "there."
    )


def probabilities_are_combined(pairing: Pairing) -> str | None:
    windows = pairing.windows
    if pairing.forecast.kind.value != "probability" or windows is None:
        return None
    if max(map(len, windows.members)) == 1:
        return None
    return (
        f"The probabilities of {pairing.forecast.name!r} are combined over leads, which does not "
        "give the probability of an event of the whole window. Leave out leads=, or pass the "
        "members."
    )


def totals_are_averaged(pairing: Pairing) -> str | None:
    amounts = pairing.amounts
    told = pairing.over or own_way(pairing.forecast, amounts) or own_way(pairing.observed, amounts)
    if told or amounts.convert or not (amounts.totals and pairing.finer):
        return None
    return (
        "The values look like totals, but nothing says so, and the observations are averaged over "
        "each period. Pass over='sum', or over='mean'."
    )


def statistics_differ(pairing: Pairing) -> str | None:
    forecast = pairing.forecast
    observed = pairing.observed
    of_forecast = forecast.statistic.value
    other = observed.statistic.value
    if (
        of_forecast is None
        or other is None
        or of_forecast == other
        or forecast.method is None
        or pairing.finer
    ):
        return None
    if "given" in (forecast.statistic.source, observed.statistic.source):
        return None
    if not observed.statistic.known or pairing.amounts.convert or pairing.amounts.rates:
        return None
    of_days = np.nanmax(pairing.observed_lengths) <= DAY
    if of_days and {of_forecast.method, other.method} == {"mean", "sum"}:
        return None  # a day's mean rain in mm is its total
    return (
        f"{forecast.name!r} is the {of_forecast} and the observed {observed.name!r} the {other}, "
        "but they are paired as they are. If the metadata are out of date, correct them with "
        "statistic= or observed_statistic=."
    )


GROUPS = (
    (
        totals_of_unknown_range,
        starts_without_lead,
        grib_statistic_of_unknown_length,
        longer_than_observed,
        shorter_than_observed,
        instants_against_periods,
        only_observations_close,
        forecast_lost_bounds,
    ),
    (
        observed_lost_bounds,
        observed_totals_of_unknown_range,
        observed_grib_days,
        only_forecasts_close,
        observed_without_bounds,
    ),
    (probabilities_are_combined, totals_are_averaged, statistics_differ),
)
