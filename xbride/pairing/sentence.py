"""What was paired with what, in words."""

import numpy as np

from xbride.conventions.calendars import DAY
from xbride.meaning.meaning import Meaning
from xbride.meaning.methods import WORDS, Statistic
from xbride.pairing.matching import is_monthly_series
from xbride.pairing.stations import Stations
from xbride.pairing.timeline import Paired

MOST_WINDOWS = 4  # that are spelled out


def sentence(paired: Paired) -> str:
    """One clause for each window, with its number of cases."""
    timing, windows = paired.timing, paired.windows
    counts = paired.counts[None]
    if timing.lead in timing.valid.dims:
        counts = np.moveaxis(paired.counts, timing.valid.dims.index(timing.lead), 0)
    if windows is None:
        return f"Each forecast {_against(paired, counts)}; {_cases(paired, counts.max(0))}"

    clauses = []
    for i, name in enumerate(windows.names):
        leads = "leads" if len(windows.members[i]) > 1 else "lead"
        subject = f"{name}: the {WORDS[paired.over]} of {leads} {windows.texts[i]}"
        clauses.append(f"{subject} {_against(paired, counts[i])}; {_cases(paired, counts[i])}")
    if len(clauses) > MOST_WINDOWS:
        return f"{clauses[0]}; and {len(clauses) - 1} more windows"
    return "; ".join(clauses)


def left_out(stations: Stations) -> str:
    """The stations that only one side has."""
    counts = {"no observations": stations.only_forecast, "no forecasts": stations.only_other}
    lacking = " and ".join(f"{count:,} with {what}" for what, count in counts.items() if count)
    shared = stations.places.size - stations.only_forecast
    return f"{shared:,} {'station' if shared == 1 else 'stations'}, leaving out {lacking}"


def _against(paired: Paired, counts: np.ndarray) -> str:
    most = counts.max()
    if most <= 1:
        when = "valid time" if paired.timing.period is None else "period"
        return f"against the {_each(paired.series)} of its {when}"
    fewest = counts[counts > 0].min()
    number = f"{most}" if fewest == most else f"{fewest} to {most}"
    way = Statistic(paired.within if paired.windows is None else paired.over)
    return f"against the {way} of {number} {_each(paired.series)}s"


def _each(series: Meaning) -> str:
    if series.statistic.basis == "pairing":
        return f"observed daily {series.statistic.value} value"
    if is_monthly_series(series):
        return "monthly observation"
    return {3600.0: "hourly observation", DAY: "daily observation"}.get(series.gap, "observation")


def _cases(paired: Paired, counts: np.ndarray) -> str:
    cases = "times" if paired.timing.start is None else "starts"
    return f"{np.count_nonzero(counts):,} of {np.size(counts):,} {cases}"
