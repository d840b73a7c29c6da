"""When the skill against the strata's climates is still biased, and what mends it."""

import numpy as np
import xarray as xr

from xbride.inference.cases.fixed_rates import FixedRates
from xbride.inference.cases.options import Dependence
from xbride.inference.cases.sample import Sample
from xbride.inference.climates.neighbours import (
    share_without_other_years,
    strata_of_steps,
    years_of,
)
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import days_apart

WITHIN_MONTHS = 16  # days between cases, below which a month has several


class AboutStrata(str):
    """A warning about the strata of `climate_by`, which whoever chose them should hear."""


def season_within_groups(fixed_rates: FixedRates | None, times: xr.Variable | None) -> str | None:
    """Quantiles of a whole month are too high at its one end and too low at the other."""
    if (
        fixed_rates is None
        or fixed_rates.window is not None
        or times is None
        or not roles.is_dates(times)
    ):
        return None
    parts = {name.rpartition(".")[2] for name in fixed_rates.by}
    coarse = sorted(parts & {"month", "season", "quarter"})
    apart = days_apart(times.values)
    if not coarse or apart is None or apart >= WITHIN_MONTHS:
        return None
    what = "quantiles" if fixed_rates.of_quantiles else "anomalies"
    return (
        f"The {what} go by {coarse[0]}, but the cases are {in_days(apart)} apart, so knowing "
        f"the season within each {coarse[0]} counts as skill. Take them from 15 days or so on each "
        "side, with window= in place of by=."
    )


def warnings_about_strata(sample: Sample, dependence: Dependence, strata: xr.Variable) -> list[str]:
    times = sample.labels.variables.get(sample.dims[-1])
    fixed_rates = sample.fixed_rates
    if (message := season_within_groups(fixed_rates, times)) is not None:
        return [message]
    codes = strata_of_steps(sample, strata)
    years = years_of(sample)
    count = np.unique(codes).size
    if count < 2 or years is None:
        return []
    if fixed_rates is not None and fixed_rates.window is not None and count > 365 / 14:
        if fixed_rates.share(sample.labels, sample.case_sizes, strata) < 0.5:
            return [
                "The strata of climate_by= are much shorter than the climatology's window, which "
                "makes the skill against them too high. Use months."
            ]
        return []
    alone = share_without_other_years(codes, years)
    if dependence.variance == "independent" or alone < 0.25:
        return []
    return [
        f"For {alone:.0%} of the cases, climate_by= finds no other year in their stratum. Their "
        "climate has then seen their neighbours, and the skill against it is too low. Verify two "
        "years or more, or compare with a climatology of other years."
    ]


def in_days(days: float) -> str:
    return "1 day" if days == 1 else f"{days:.3g} days"
