"""What pairing decides from two meanings. docs/pairing.md has a row for each function here."""

from dataclasses import replace

import numpy as np

from xbride.meaning import periods
from xbride.meaning.conventions.calendars import DAY, SHORTEST_MONTH, add_seconds, date_keys
from xbride.meaning.facts import warn_of_contradiction
from xbride.meaning.meaning import Meaning
from xbride.meaning.methods import SPREADS, WAYS
from xbride.meaning.timing import Timing
from xbride.pairing.amounts import Amounts
from xbride.pairing.matching import by_stamp, is_monthly_series, is_sure
from xbride.pairing.windows import Windows


def period_to_go_by(forecast: Meaning, observed: Meaning, in_windows: bool) -> Timing:
    """A forecast's assumed period is used only where a window cannot do with its stamps."""
    by_period = replace(forecast.timing, period=forecast.period.value)
    if forecast.period.known:
        return by_period
    if not (in_windows and forecast.timing.dated and observed.timing.dated):
        return forecast.timing
    if forecast.period.basis in (periods.LEAD_UNIT, periods.GRIB_CLOSING):
        return by_period
    if observed.gap <= forecast.step and by_stamp(forecast.timing, observed).count.any():
        return forecast.timing
    if not forecast.timing.has_leads:
        raise ValueError("One lead does not show how long it lasts. Give it, as with period='1D'.")
    return by_period


def observed_days(timing: Timing, observed: Meaning) -> Meaning:
    """Days that an offset has moved to the forecasts' hour begin then, as a rain day does."""
    if observed.period.basis != periods.DAILY or observed.given.offset is None:
        return observed
    beginnings = timing.keys if timing.period is None else date_keys(timing.period[0])
    if not np.isin(observed.timing.keys % DAY, beginnings % DAY).any():
        return observed
    stamps = observed.timing.valid.values
    days = stamps, add_seconds(stamps, np.array(DAY))
    return replace(observed, period=replace(observed.period, value=days))


def require_same_statistic(forecast: Meaning, observed: Meaning, finer: bool) -> None:
    """A maximum meets only a maximum, unless the observations are `finer` and so can give one."""
    of_forecast = forecast.statistic.value
    other = observed.statistic.value
    if (
        of_forecast is None
        or other is None
        or not (forecast.statistic.known and observed.statistic.known)
    ):
        return
    if of_forecast.method == "point" or of_forecast.telling == other.telling:
        return
    within_reach = finer and (of_forecast.daily is None or observed.gap < DAY)
    if within_reach and not other.telling:
        return
    raise ValueError(
        f"{forecast.name!r} is the {of_forecast} and the observed {observed.name!r} the {other}, "
        "so they are different quantities. Choose another variable, or if the metadata are wrong "
        "correct them with statistic= or observed_statistic=."
    )


def require_computable(forecast: Meaning, amounts: Amounts, over: str | None) -> None:
    """For finer observations, which must be combined as the forecast was."""
    statistic = forecast.statistic.value
    if statistic is None or forecast.method is None:
        return
    unknown = {statistic.daily, None if over else statistic.method} - {None, *WAYS, *SPREADS}
    if unknown:
        cause = "which cannot be made of finer observations here"
    elif amounts.convert and (statistic.daily or statistic.method in SPREADS):
        cause = "which cannot be converted between a rate and a total"
    else:
        return
    raise ValueError(
        f"{forecast.name!r} is the {statistic}, {cause}. Pass observations of that statistic and "
        "period, or if the metadata are wrong correct them with statistic=."
    )


def require_members_to_combine(forecast: Meaning, windows: Windows | None, in_parts: bool) -> None:
    """A distribution for each lead does not say how the leads go together."""
    combines = in_parts or (windows is not None and max(map(len, windows.members)) > 1)
    if combines and forecast.kind.value in ("quantiles", "normal"):
        what = "quantiles" if forecast.kind.value == "quantiles" else "a mean and a spread"
        raise ValueError(
            f"{forecast.name!r} holds {what} for each lead, and those of a sum, a mean or a "
            "difference of leads do not follow from them. Verify the leads as they were issued, "
            "or combine the members that they came from."
        )


def own_way(side: Meaning, amounts: Amounts) -> str | None:
    """How one side was combined over time, if that is known and can be repeated."""
    if side.method == "sum" and amounts.rates:
        return None  # files often call a mean rate a sum
    return side.method if side.method in WAYS else None


def way_over_leads(forecast: Meaning, observed: Meaning, amounts: Amounts, over: str | None) -> str:
    """How the leads of a window are combined, on both sides."""
    if over is not None:
        return over
    if amounts.convert and amounts.totals:
        return "sum"
    return own_way(forecast, amounts) or own_way(observed, amounts) or "mean"


def way_within_lead(
    forecast: Meaning, observed: Meaning, amounts: Amounts, over: str | None, in_windows: bool
) -> str:
    """How finer observations are combined to stand for one of the forecast's values."""
    if forecast.method in SPREADS and (in_windows or over is None):
        return forecast.method
    way = way_over_leads(forecast, observed, amounts, over)
    if in_windows:  # `over` is then about the leads
        way = own_way(forecast, amounts) or way
    if amounts.convert and amounts.totals and (in_windows or way == "mean"):
        return "sum"  # each rate is multiplied by its period first
    if amounts.rates and way == "sum" and (in_windows or amounts.convert):
        return "mean"
    return way


def warn_of_other_way(forecast: Meaning, amounts: Amounts, over: str | None, way: str) -> None:
    """For finer observations that `over` combines otherwise than the forecast declares."""
    declared = forecast.method if forecast.method not in WAYS else own_way(forecast, amounts)
    if over is not None and declared not in (None, way) and not amounts.convert:
        warn_of_contradiction(f"over={over!r}", forecast.name, f"the {forecast.statistic.value}")


def weighs_alike(forecast: Meaning, timing: Timing, observed: Meaning, way: str) -> bool:
    """Whether a mean counts each value once, and not by the length of its period."""
    if timing.period is None or way == "sum":
        return True
    in_months = is_monthly_series(observed) or (
        is_sure(observed) and observed.gap >= SHORTEST_MONTH
    )
    return in_months and timing.by_months and forecast.given.period is None


def window_is_one_period(windows: Timing, over: str, within: str, alike: bool) -> bool:
    """Whether the observations can fill each window at once. If not, they go lead by lead."""
    return windows.period is not None and within == over and not (over == "mean" and alike)


def require_lengths(forecast: Meaning, timing: Timing, observed: Meaning) -> None:
    """A rate and a total convert through the lengths of their periods."""
    if timing.period is not None and observed.timing.dated:
        return
    step = SHORTEST_MONTH if timing.unit == "month" else forecast.step
    if not (is_sure(observed) and 0.85 < step / observed.gap < 1.15):
        raise ValueError(
            "One side is a rate and the other a total, but the length of the forecast's period is "
            "not known. Give it, as with period='1D' or '1MS'."
        )
