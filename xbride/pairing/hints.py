"""Signs that stamps which agree do not stand for the same period. The first one found is given."""

import numpy as np
import xarray as xr

from xbride.conventions import roles
from xbride.conventions.calendars import DAY, MONTH_KEY, is_monthly, seconds_between
from xbride.conventions.periods import way_of_combining
from xbride.conventions.units import MONTHS, SECONDS
from xbride.pairing.periods import SHORTEST_MONTH, Cells, spacing
from xbride.pairing.valid_times import Timing

_SAY = "Say what each forecast covers, as with period='7D', '1MS' or '-24h'; '0h' is an instant."


def looks_accumulated(forecast: xr.DataArray, timing: Timing) -> bool:
    """Totals by lead that may run on from the start. They may as well have been differenced."""
    if timing.lead is None or timing.starts is None or timing.by_months:
        return False
    if timing.period is not None:
        several = forecast[timing.lead].size > 1
        begins = several and np.array_equal(timing.period[0], timing.starts)
        return begins and way_of_combining(forecast) == "sum"
    return way_of_combining(forecast) == "sum" and "GRIB_stepType" in forecast.attrs


def lead_length(timing: Timing) -> float | None:
    """The least that a lead in weeks, months or years would cover, in seconds."""
    if timing.unit in MONTHS:
        return SHORTEST_MONTH * MONTHS[timing.unit]
    return SECONDS[timing.unit] if timing.unit in ("pentad", "week") else None


def about_stamps(forecast: xr.DataArray, timing: Timing, cells: Cells) -> str | None:
    """For a forecast that does not say what it covers."""
    if timing.start is not None and timing.lead is None and roles.valid_time(forecast) is None:
        return (
            f"The forecast has starts ({timing.start!r}) but no lead, so they are taken as its "
            "valid times. If leads were averaged away, keep them and pass leads=. If the starts "
            "are the valid times, say so with period=, or rename them to 'time'."
        )
    if not timing.dated:
        return None
    how, step = way_of_combining(forecast), spacing(timing, along_lead=True)
    monthly = timing.by_months or (is_monthly(timing.keys) and np.unique(timing.keys).size > 2)
    statistic = how not in (None, "point")
    if statistic and "GRIB_stepType" in forecast.attrs and timing.lead is not None and not monthly:
        return (
            None
            if cells.closing and step == cells.gap
            else (
                f"The forecast is a GRIB {how} over a period of unknown length that ends at its "
                f"valid time, but is paired with the observation of that stamp. {_SAY}"
            )
        )
    length = lead_length(timing) or (step if statistic or cells.how == "sum" else 0)
    length = length or SHORTEST_MONTH * (monthly and step < 32 * DAY)
    longest = np.nanmax(seconds_between(*cells.period)) if cells.period else cells.gap
    if np.inf > length > 1.15 * longest:
        return (
            "The forecasts look like values for longer periods than the observations, but each is "
            f"paired with the one observation of its stamp. {_SAY}"
        )
    if cells.kind and cells.period:
        covered = np.nanmin(seconds_between(*cells.period))
        instant = how == "point" or (
            how is None and forecast.attrs.get("GRIB_stepType") == "instant"
        )
        if (step < 0.85 * covered and not (monthly and cells.kind == "monthly")) or (
            cells.kind == "monthly" and not monthly and not is_monthly(timing.keys)
        ):
            what = "monthly means" if covered >= SHORTEST_MONTH else "values for longer periods"
            return (
                f"The observations look like {what}, but the forecasts do not, so only exact "
                f"stamps pair. Combine leads with leads=. {_SAY}"
            )
        if (
            instant
            and not monthly
            and (cells.kind == "declared" or cells.how not in (None, "point"))
        ):
            return f"The forecasts are instants, but the observations cover periods. {_SAY}"
        if cells.kind == "declared" and cells.closing:
            return (
                "The observations are stamped with the ends of their periods, and the forecasts "
                f"are taken to be so too. {_SAY}"
            )
    return lost_bounds(forecast, timing, "period='-1MS'")


def lost_bounds(data: xr.DataArray, timing: Timing, option: str) -> str | None:
    """The first of a month may be its start or the end of the one before, as in CESM's output."""
    time = roles.valid_time(data)
    named = time is not None and "bounds" in data[time].attrs and timing.period is None
    if named and timing.dated and is_monthly(timing.keys) and (timing.keys % MONTH_KEY == 0).all():
        return (
            f"{time!r} of {data.name!r} names time bounds that did not come with it, so a month "
            "that is stamped with its end would be taken for the next. Use open_archive, or pass "
            f"{option}."
        )
    return None
