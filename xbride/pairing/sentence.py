"""What was paired with what, in words."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from xbride.meaning.conventions.calendars import DAY, parse_span, show
from xbride.meaning.conventions.titles import label_text
from xbride.meaning.facts import Given
from xbride.meaning.meaning import Meaning
from xbride.meaning.methods import WORDS, Statistic
from xbride.pairing.matching import is_monthly_series
from xbride.pairing.stations import Stations
from xbride.pairing.timeline import Paired, Wishes

MOST_WINDOWS = 4  # that are spelled out
AS_LABELLED = "Each forecast against the observation with its labels"


def sentence(paired: Paired, forecast: xr.DataArray) -> str:
    """One clause for each window, with its number of cases; and one case as an example."""
    timing = paired.timing
    windows = paired.windows
    counts = paired.counts[None]
    if timing.lead in timing.valid.dims:
        counts = np.moveaxis(paired.counts, timing.valid.dims.index(timing.lead), 0)
    if windows is None:
        against = _against(paired, counts) + _example(paired, forecast)
        return f"Each forecast {against}; {_cases(paired, counts.max(0))}"

    clauses = []
    for i, name in enumerate(windows.names):
        leads = "leads" if len(windows.members[i]) > 1 else "lead"
        subject = f"{name}: the {WORDS[paired.over]} of {leads} {windows.texts[i]}"
        against = _against(paired, counts[i]) + ("" if i else _example(paired, forecast))
        clauses.append(f"{subject} {against}; {_cases(paired, counts[i])}")
    if len(clauses) > MOST_WINDOWS:
        return f"{clauses[0]}; and {len(clauses) - 1} more windows"
    return "; ".join(clauses)


def rule(paired: Paired | None, given: Sequence[Given], wishes: Wishes, regrid: str | None) -> str:
    """How the pairs were made, in words that are the same for every period of an archive.

    With no `paired`, the two sides were matched already.
    """
    clauses = [AS_LABELLED if paired is None else _rule_in_time(paired)]
    clauses += [text for side in given for text in _options(side)]
    if wishes.same_dates:
        clauses.append("same_dates=True")
    if wishes.tolerance is not None:
        clauses.append(f"tolerance='{parse_span(wishes.tolerance, 'tolerance')[0]:g}s'")
    if regrid is not None:
        clauses.append(f"regrid={regrid!r}")
    return "; ".join(clauses)


def left_out(stations: Stations) -> str:
    """The stations that only one side has."""
    counts = {"no observations": stations.only_forecast, "no forecasts": stations.only_other}
    lacking = " and ".join(f"{count:,} with {what}" for what, count in counts.items() if count)
    shared = stations.places.size - stations.only_forecast
    return f"{shared:,} {'station' if shared == 1 else 'stations'}, leaving out {lacking}"


def _rule_in_time(paired: Paired) -> str:
    if paired.windows is not None:
        leads = ", ".join(paired.windows.texts)
        return f"The {Statistic(paired.over)} of leads {leads} against that of the observations"
    if paired.counts.max() > 1:
        return f"Each forecast against the {Statistic(paired.within)} of its period's observations"
    if paired.timing.lead is None:
        return AS_LABELLED
    return "Each forecast against the observation of its valid time"


def _options(side: Given) -> Iterator[str]:
    """Those that change the pairs, with one spelling for each span."""
    for name in ("units", "lead_units", "reorient", "statistic", "accumulated"):
        if getattr(side, name) is not None:
            yield side.shown(name)
    if side.roles:
        yield f"{side.prefix}roles={dict(sorted(side.roles.items(), key=str))}"
    for name in ("period", "resets", "offset"):
        if (span := getattr(side, name)) is not None:
            count, unit = parse_span(span, side.prefix + name)
            text = f"{count:g}MS" if unit == "month" else f"{count / 3600:g}h"
            yield f"{side.prefix}{name}={text!r}"


def _against(paired: Paired, counts: np.ndarray) -> str:
    most = counts.max()
    if most <= 1:
        when = "valid time" if paired.timing.period is None else "period"
        return f"against the {_each(paired.series)} of its {when}"
    fewest = counts[counts > 0].min()
    number = f"{most}" if fewest == most else f"{fewest} to {most}"
    way = Statistic(paired.within if paired.windows is None else paired.over)
    return f"against the {way} of {number} {_each(paired.series)}s"


def _example(paired: Paired, forecast: xr.DataArray) -> str:
    """It shows how leads are counted, which no label tells. Windows give that of the first."""
    timing = paired.timing
    if timing.starts is None or timing.lead not in timing.valid.dims:
        return ""
    axis = timing.valid.dims.index(timing.lead)
    places = np.argwhere(paired.counts > 0)
    at = tuple(places[places[:, axis].argmin()])
    if paired.windows is None:
        lead = f"lead {label_text(forecast[timing.lead].variable[at[axis]])}"
        lead = re.sub(r"^(lead 1 \w+)s$", r"\1", lead)
    else:
        lead = str(paired.windows.names[at[axis]])
    when = timing.valid.values[at]
    if timing.period is not None:
        when = " to ".join(show(np.asarray(ends)[at]) for ends in timing.period)
    return f" (start {show(timing.starts[at])}, {lead} is {show(when)})"


def _each(series: Meaning) -> str:
    if series.statistic.basis == "pairing":
        return f"observed daily {series.statistic.value} value"
    if is_monthly_series(series):
        return "monthly observation"
    return {3600.0: "hourly observation", DAY: "daily observation"}.get(series.gap, "observation")


def _cases(paired: Paired, counts: np.ndarray) -> str:
    cases = "times" if paired.timing.start is None else "starts"
    return f"{np.count_nonzero(counts):,} of {np.size(counts):,} {cases}"
