"""What each value covers: as the user gives it, as the file declares it, or as files usually do."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import (
    DAY,
    MONTH_KEY,
    SHORTEST_MONTH,
    add_months,
    add_seconds,
    date_keys,
    is_monthly,
    moved,
    parse_span,
    seconds_between,
    show,
    start_of,
)
from xbride.meaning.conventions.units import MONTHS
from xbride.meaning.declared_periods import BOUNDS, GRIB_RANGE, LONG_NAME, SOURCES
from xbride.meaning.facts import Fact, Given, warn_of_contradiction
from xbride.meaning.methods import Statistic
from xbride.meaning.timing import Period, Timing, spacing

# The bases of assumed periods. docs/meaning.md lists them in the order that they are tried.
LEAD_UNIT = "a lead stands for one of its units"
MONTHLY = "monthly stamps stand for their month"
MONTHLY_WITH_LOST_BOUNDS = "monthly stamps stand for their month; their bounds are absent"
GRIB_CLOSING = "a GRIB statistic ends at its stamp"
LOCAL_DAYS = "local midnight begins a day"
DAILY = "daily stamps stand for their day"
DAILY_GRIB = "daily stamps stand for their day, though GRIB's would end it"
SPACING = "a value lasts until the next, where a longer period is to be filled"
NOTHING = "nothing tells"


def period_of(
    data: xr.DataArray, name: str, timing: Timing, statistic: Fact[Statistic | None], given: Given
) -> tuple[Timing, Fact[Period | None]]:
    """The period, and the timing that goes with it: an offset and a month's end move the stamps."""
    declared = _declared(data, timing, statistic, given)
    is_given = given.period is not None or given.about_totals is not None
    if declared is not None and not is_given:
        timing = _stamped_with_month(timing, declared)
    if given.offset is not None:
        timing, declared = _with_offset(name, timing, declared, given)
    if not is_given:
        return timing, declared or _assumed(data, timing, statistic, given)

    if given.period is not None:
        option = given.shown("period")
        period = _of_length(timing, given)
    else:
        option = str(given.about_totals)
        period = _of_totals(name, timing, declared, given)
    if words := _contradicted(period, declared):
        if given.about_totals and _restarts(timing, declared):
            raise ValueError(
                f"{option} does not fit {name!r}, whose totals restart now and then: it declares "
                f"{words}. Leave it out, and the declared periods are used."
            )
        warn_of_contradiction(option, name, words)
    return timing, Fact(period, "given", option)


def _declared(
    data: xr.DataArray, timing: Timing, statistic: Fact[Statistic | None], given: Given
) -> Fact[Period] | None:
    if not timing.dated or (statistic.known and statistic.value == Statistic("point")):
        return None
    for basis, source in SOURCES.items():
        if basis == LONG_NAME and given.offset is not None:
            continue  # the offset says where the stamps lie
        if (period := source(timing, data)) is not None:
            return Fact(period, "declared", basis)
    return None


def _stamped_with_month(timing: Timing, declared: Fact[Period]) -> Timing:
    """Leads of whole months are valid in their first, so that they are grouped with it."""
    if timing.lead is None or declared.basis in (BOUNDS, LONG_NAME):
        return timing
    if declared.basis == GRIB_RANGE and not timing.by_months:
        return timing
    begin, end = declared.value
    closing = (date_keys(end) == timing.keys) | pd.isna(end)
    return replace(timing, valid=xr.Variable(timing.valid.dims, begin)) if closing.all() else timing


def _with_offset(
    name: str, timing: Timing, declared: Fact[Period] | None, given: Given
) -> tuple[Timing, Fact[Period] | None]:
    count, unit = parse_span(given.offset, f"{given.prefix}offset")
    if timing.dated:
        stamps = moved(timing.valid.values, count, unit)
    elif unit == "month" and count % MONTHS["year"] == 0:
        stamps = timing.valid.values + count // MONTHS["year"]
    else:
        raise ValueError(f"{name!r} has no dates, so {given.shown('offset')} must be whole years.")
    starts = timing.starts
    if starts is not None and timing.dated:
        starts = moved(starts, count, unit)
    timing = replace(timing, valid=xr.Variable(timing.valid.dims, stamps), starts=starts)
    if declared is None or count == 0:
        return timing, declared
    warn_of_contradiction(given.shown("offset"), name, _in_words(declared.value, declared.basis))
    begin, end = (moved(dates, count, unit) for dates in declared.value)
    return timing, Fact((begin, end), "given", given.shown("offset"))


def _of_length(timing: Timing, given: Given) -> Period | None:
    """From the stamp on, or up to it if the length is negative; or None for an instant."""
    count, unit = parse_span(given.period, f"{given.prefix}period")
    if count == 0:
        return None
    if not timing.dated:
        raise ValueError(f"{given.shown('period')} needs dates or whole years. Leave it out.")
    stamps = timing.valid.values
    if unit == "month":
        stamps = start_of(stamps, MONTH_KEY)
    others = moved(stamps, count, unit)
    if unit == "second" and count % DAY == 0:
        others = _by_local_clock(timing, others)
    return (stamps, others) if count > 0 else (others, stamps)


def _by_local_clock(timing: Timing, dates: np.ndarray) -> np.ndarray:
    """Dates some whole days from the stamps, moved by any change of the clocks in between."""
    if timing.zone is None:
        return dates
    local = date_keys(add_seconds(timing.valid.values, timing.zone)).ravel()
    zones = pd.Series(timing.zone.ravel(), local).groupby(level=0).first()
    then = zones.reindex(date_keys(add_seconds(dates, timing.zone)).ravel()).to_numpy()
    return add_seconds(dates, np.nan_to_num(timing.zone - then.reshape(timing.zone.shape)))


def _of_totals(name: str, timing: Timing, declared: Fact[Period] | None, given: Given) -> Period:
    """Totals since the step before, since the start, or since the last of regular restarts."""
    option = given.about_totals
    if not timing.dated:
        raise ValueError(f"{option} needs dates, but {name!r} has none. Leave it out.")
    gap = spacing(timing)
    ends = timing.valid.values
    if declared is not None:
        ends = declared.value[1]
    elif timing.lead is None and DAY <= gap < np.inf:  # a day's total includes that day
        ends = _months(timing)[1] if _is_monthly(timing, gap) else add_seconds(ends, np.array(DAY))

    if given.accumulated is False:
        return _since_the_one_before(timing, ends)
    if given.resets is not None:
        return _last_restart(ends, given), ends
    if timing.starts is not None and timing.lead is not None:
        return timing.starts.astype(ends.dtype), ends
    if given.prefix:  # a gauge's counter, which may have run for any time before the first reading
        return np.full_like(ends, ends[~pd.isna(ends)].min()), ends
    raise ValueError(
        f"{option} needs starts and leads, but {name!r} has none. Name the lead, as with "
        "roles={'horizon': 'lead'}, or say when its totals restart, as with resets='1D'."
    )


def _last_restart(ends: np.ndarray, given: Given) -> np.ndarray:
    count, unit = parse_span(given.resets, f"{given.prefix}resets")
    whole = MONTHS["year"] if unit == "month" else DAY
    if count <= 0 or whole % count:
        raise ValueError(
            f"{given.shown('resets')} must be a part of a day or of a year, such as '6h', "
            "'1D' or '1MS'."
        )
    just_before = add_seconds(ends, np.array(-1))
    if unit == "second":
        return start_of(just_before, int(count))
    month = start_of(just_before, MONTH_KEY)
    return add_months(month, -(date_keys(month) // MONTH_KEY % count))


def _since_the_one_before(timing: Timing, ends: np.ndarray) -> Period:
    """The first lead is as long as the second, but does not begin before the start."""
    if timing.has_leads:
        axis = timing.valid.dims.index(timing.lead)
        by_lead = np.moveaxis(ends, axis, 0)
        order = np.argsort(date_keys(by_lead).reshape(len(by_lead), -1).max(1))
        by_lead = by_lead[order]
        first = add_seconds(by_lead[:1], -seconds_between(by_lead[:1], by_lead[1:2]))
        begins = np.moveaxis(np.concatenate([first, by_lead[:-1]])[np.argsort(order)], 0, axis)
    elif (gap := spacing(timing)) < np.inf:
        begins = add_seconds(ends, np.array(-gap))
    else:
        begins = ends if timing.starts is None else timing.starts.astype(ends.dtype)
    if timing.starts is not None and timing.lead is not None:
        begins = np.maximum(begins, timing.starts.astype(begins.dtype))
    return np.asarray(begins), ends


def _contradicted(period: Period | None, declared: Fact[Period] | None) -> str | None:
    """The declared period in words, if it is not the given one."""
    if declared is None:
        return None
    differing = seconds_between(*declared.value) > 0
    if period is not None:
        begins, ends = (
            date_keys(ends) != date_keys(other)
            for ends, other in zip(period, declared.value, strict=True)
        )
        differing &= begins | ends
    if not differing.any():
        return None
    return _in_words(declared.value, declared.basis, int(np.argmax(differing)))


def _restarts(timing: Timing, declared: Fact[Period] | None) -> bool:
    """Whether the totals of one start run on from several beginnings, as NCEP's do."""
    if declared is None or not timing.has_leads:
        return False
    axis = timing.valid.dims.index(timing.lead)
    begins, ends = (np.moveaxis(date_keys(dates), axis, -1) for dates in declared.value)
    first_start = (0,) * (begins.ndim - 1)
    begins = begins[first_start][begins[first_start] < ends[first_start]]
    return 1 < np.unique(begins).size < begins.size


def _in_words(period: Period, basis: str, at: int = 0) -> str:
    begin, end = (show(np.ravel(dates)[at]) for dates in period)
    return f"periods such as {begin} to {end}, by its {basis}"


def _assumed(
    data: xr.DataArray, timing: Timing, statistic: Fact[Statistic | None], given: Given
) -> Fact[Period | None]:
    if not timing.dated:
        return Fact(None, "assumed", NOTHING)
    stamps = timing.valid.values
    gap = spacing(timing)
    step = spacing(timing, along_lead=True) if timing.has_leads else gap
    of_grib = (
        "GRIB_stepType" in data.attrs
        and statistic.known
        and statistic.value != Statistic("point")
        and given.offset is None
    )
    after_start = np.asarray(timing.starts is not None and date_keys(timing.starts) < timing.keys)

    long_leads = timing.lead is not None and (timing.by_months or timing.unit in ("pentad", "week"))
    if long_leads and not (of_grib and after_start.all()):
        first = start_of(stamps, MONTH_KEY) if timing.by_months else stamps
        return Fact((first, moved(first, 1, str(timing.unit))), "assumed", LEAD_UNIT)
    if not timing.has_leads and _is_monthly(timing, gap):
        lost = given.offset is None and _lost_its_bounds(data, timing)
        return Fact(_months(timing), "assumed", MONTHLY_WITH_LOST_BOUNDS if lost else MONTHLY)
    if of_grib and (after_start.any() or step < DAY):
        return Fact(_since_the_one_before(timing, stamps), "assumed", GRIB_CLOSING)
    if not timing.has_leads and in_local_days(timing):
        ends = _by_local_clock(timing, add_seconds(stamps, np.array(DAY)))
        return Fact((stamps, ends), "assumed", LOCAL_DAYS)
    if not timing.has_leads and gap == DAY:
        first = start_of(stamps, DAY)
        basis = DAILY_GRIB if of_grib and (timing.keys % DAY == 0).all() else DAILY
        return Fact((first, add_seconds(first, np.array(DAY))), "assumed", basis)
    if step < (np.inf if timing.has_leads else SHORTEST_MONTH):
        return Fact((stamps, add_seconds(stamps, np.array(step))), "assumed", SPACING)
    return Fact(None, "assumed", NOTHING)


def in_local_days(timing: Timing) -> bool:
    """Whether every stamp is a midnight on a clock that is not UTC's."""
    if timing.zone is None or not timing.dated:
        return False
    return bool(((timing.keys + timing.zone) % DAY == 0).all())


def _is_monthly(timing: Timing, gap: float) -> bool:
    return gap < 32 * DAY and is_monthly(timing.keys)


def _months(timing: Timing) -> Period:
    first = start_of(timing.valid.values, MONTH_KEY)
    return first, add_months(first, np.array(1))


def _lost_its_bounds(data: xr.DataArray, timing: Timing) -> bool:
    """The first of a month may be its start or the end of the one before, as in CESM's output."""
    time = roles.valid_time(data)
    named = time is not None and "bounds" in data[time].attrs
    return named and bool((timing.keys % MONTH_KEY == 0).all())
