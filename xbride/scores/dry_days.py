"""Anomalies of rain, whose dry cases no longer tie: each side's zeros move by its own mean."""

import xarray as xr

from xbride.inference.cases.request import Request
from xbride.meaning.conventions.calendars import days_apart
from xbride.meaning.conventions.event import ANOMALIES
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.periods import LONGEST
from xbride.meaning.conventions.roles import is_dates
from xbride.meaning.kinds import RAIN

OFTEN_DRY = 7  # days. Shorter periods often have no rain at all


def warn_of_dry_days(request: Request, score: str) -> None:
    """For a `score` of the whole distribution."""
    _, observed = request.sample.pairs[0]
    times = request.sample.labels.variables.get(request.sample.dims[-1])
    name = observed.attrs.get("long_name", "")
    if ANOMALIES in observed.attrs and is_often_dry(name, observed, times):
        warn(
            f"In anomalies of rain the dry days no longer tie, so {score} makes even a perfect "
            "ensemble look poor. Call it on the values, and use the anomalies for errors()."
        )


def is_often_dry(
    name: str, observed: xr.DataArray | xr.Variable, times: xr.Variable | None
) -> bool:
    """Whether it is rain, by its `name`, over short periods."""
    days = observed.attrs.get(LONGEST)
    if not days and times is not None and is_dates(times):
        days = days_apart(times.values)
    return bool(RAIN.search(name) and days and days < OFTEN_DRY)
