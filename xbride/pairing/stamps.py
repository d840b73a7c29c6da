"""Observations that are stamped a little off the forecast's times, and cases that find none."""

import numpy as np
import xarray as xr

from xbride._engine.mapping import elementwise
from xbride.meaning.conventions.calendars import DAY, add_seconds, date_keys, parse_span, show
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.periods import END, START
from xbride.meaning.conventions.roles import valid_time
from xbride.meaning.meaning import Meaning
from xbride.meaning.timing import Timing, lengths_of

HOUR = 3600
MOST_LOST = 0.5  # of the forecasts within the observed record, before there is a warning


def on_round_times(
    observed: xr.DataArray, timing: Timing, forecast: Timing, tolerance: object
) -> xr.DataArray:
    """Move the stamps that lie within `tolerance` of a round time to it. The others stay.

    Of several that meet there, each place takes its nearest value that is not missing.
    """
    seconds, unit = parse_span(tolerance, "tolerance")
    name = valid_time(observed)
    is_series = timing.dated and forecast.dated and timing.valid.ndim == 1 and name is not None
    if unit != "second" or seconds < 0 or not is_series:
        raise ValueError(
            f"tolerance={tolerance!r} must be a span such as '10min', and needs observations "
            "along one axis of dates. Correct it, or leave it out."
        )
    (dim,) = timing.valid.dims
    longest = HOUR if 2 * seconds < HOUR else DAY
    step = np.gcd.reduce(np.unique(forecast.keys % DAY).astype(int), initial=int(longest))
    shifts = (step / 2 - timing.keys) % step - step / 2
    shifts = np.where(np.abs(shifts) <= seconds, shifts, 0)
    stamps = [name, *(end for end in (START, END) if end in observed.coords)]
    moved = observed.assign_coords(
        {
            key: (dim, add_seconds(observed[key].values, shifts), observed[key].attrs)
            for key in stamps
        }
    )

    keys = date_keys(moved[name].values)
    order = np.lexsort((np.abs(shifts), keys))
    _, firsts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    nearest = moved.isel({dim: order[firsts]})
    values = nearest.variable
    for rank in range(1, counts.max()):
        further = moved.variable.isel({dim: order[firsts + np.minimum(rank, counts - 1)]})
        values = elementwise(_first_present, values.dtype, values, further)
    return nearest.copy(deep=False, data=values.data)


def _first_present(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(first), second, first)


def warn_of_lost_cases(timing: Timing, counts: np.ndarray, observed: Meaning) -> None:
    """`counts` are the observations behind each forecast. Those beyond the record do not count."""
    stamps = np.sort(observed.timing.keys)
    inside = (timing.keys >= stamps[0]) & (timing.keys <= stamps[-1])
    if timing.period is not None:
        inside &= (lengths_of(timing.period) > 0) & (date_keys(timing.period[1]) <= stamps[-1])
    lost = inside & (counts == 0)
    if lost.sum() <= MOST_LOST * inside.sum():
        return
    wanted = timing.keys[lost]
    after = np.clip(np.searchsorted(stamps, wanted), 1, stamps.size - 1)
    off = np.median(np.minimum(np.abs(stamps[after] - wanted), np.abs(wanted - stamps[after - 1])))
    if timing.dated and 0 < off < HOUR / 2:
        cause = (
            f"the nearest is stamped some {off / 60:.0f} minutes off. If that is near enough, "
            f"pass tolerance='{5 * (off // 300 + 1):.0f}min'"
        )
    elif timing.period is not None:
        cause = "their periods are not wholly observed. Fill the gaps, or leave out those forecasts"
    else:
        cause = "none has their valid time. If that is as expected, leave out those leads or starts"
    warn(
        f"{lost.sum():,} of the {inside.sum():,} forecasts within the observed record get no "
        f"observation, as that for {show(timing.valid.values[lost][0])} does: {cause}."
    )
