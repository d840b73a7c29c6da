"""Running totals that are taken for single ones, and the reverse.

Each public function gives its evidence and the mend, or None.
"""

import numpy as np

from xbride.meaning.conventions.calendars import DAY, MONTH_KEY
from xbride.pairing.checking import fits
from xbride.pairing.checking.subsample import FEWEST_CASES, Sides, Subsample

FEWEST_CHANGES = 20  # in one direction, for it to be no accident

_SINCE_THE_STEP_BEFORE = "is the total since the step before already, pass accumulated=False."


def running_forecast(subsample: Subsample, sides: Sides) -> str | None:
    if not (_runs_on(subsample.members) and _falls_often(subsample.observed)):
        return None
    means = _means_by_lead(subsample.members)
    return (
        f"{sides.forecast.name!r} never falls from one lead to the next, and its mean grows from "
        f"{means[0]:.4g} to {means[-1]:.4g}, unlike the observations. If its totals run on from "
        "the start, pass accumulated=True."
    )


def running_observations(subsample: Subsample, sides: Sides) -> str | None:
    observed = float(fits.mean(subsample.observed))
    forecast = float(fits.mean(subsample.members))
    if not observed > 1.5 * forecast > 0:
        return None
    changes = subsample.observed - subsample.neighbours[-1]
    for within, option, inside in _spans(subsample):
        if _only_rises(changes[inside], subsample.observed):
            return (
                f"{sides.observed.name!r} never falls from one time to the next{within}, and its "
                f"mean is {observed:.4g} against the forecasts' {forecast:.4g}. If it is a running "
                f"total, pass {option}."
            )
    return None


def differenced_forecast(subsample: Subsample, sides: Sides) -> str | None:
    """Its metadata still say that it runs on, so it met ever longer periods of observations."""
    if not (_runs_on(subsample.observed) and _falls_often(subsample.members)):
        return None
    means = _means_by_lead(subsample.observed)
    return (
        f"The observed totals grow with the lead, from {means[0]:.4g} to {means[-1]:.4g}, but the "
        f"forecasts do not. If each value of {sides.forecast.name!r} {_SINCE_THE_STEP_BEFORE}"
    )


def differenced_twice(subsample: Subsample, sides: Sides) -> str | None:
    """Differences of totals that do not run on are as often negative as positive."""
    first = subsample.members[:, 0]
    later = subsample.members[:, -1]
    if (subsample.observed < 0).any() or (first < 0).any() or (later < 0).sum() < FEWEST_CHANGES:
        return None
    if -later[later < 0].sum() < later[later > 0].sum() / 2:
        return None
    share = (later < 0).sum() / np.isfinite(later).sum()
    return (
        f"Neither the observations nor the first lead are ever negative, but {share:.0%} of a "
        f"later one are. If each value of {sides.forecast.name!r} {_SINCE_THE_STEP_BEFORE}"
    )


def _spans(subsample: Subsample) -> list[tuple[str, str, np.ndarray]]:
    """From the longest: in words, as an option, and the values that are not the first of one."""
    clock = subsample.clock
    spans = [("", "observed_accumulated=True", np.ones(clock.ticks.shape, bool))]
    if clock.keys is None:
        return spans
    step = 0 if clock.in_months else clock.step
    # The first value after a reset may be stamped with the beginning or the end of its step.
    in_year = clock.keys % (12 * MONTH_KEY)
    in_month = clock.keys % MONTH_KEY
    first_of_year = in_year < MONTH_KEY if clock.in_months else in_year <= step
    spans.append((" within a year", "observed_resets='1YS'", ~first_of_year))
    if not clock.in_months:
        spans.append((" within a month", "observed_resets='1MS'", in_month > step))
    if 0 < step < DAY:
        spans.append((" within a day", "observed_resets='1D'", clock.keys % DAY != step))
    return spans


def _runs_on(values: np.ndarray) -> bool:
    """Along the leads."""
    means = _means_by_lead(values)
    grows = means.size > 1 and means[-1] > 1.3 * means[0]
    return bool(grows) and _only_rises(np.diff(values, axis=1), values)


def _only_rises(changes: np.ndarray, values: np.ndarray) -> bool:
    """Apart from what packing and rounding do. `changes` has a row for each time."""
    noise = 0.02 * float(fits.mean(np.abs(changes)))
    rises = changes > noise
    falls = changes < -noise
    if rises.sum() < FEWEST_CHANGES or (values < -noise).any():
        return False
    times = rises.reshape(len(rises), -1).any(1).sum()
    return bool(times >= FEWEST_CASES and falls.sum() <= rises.sum() // 200)


def _falls_often(values: np.ndarray) -> bool:
    changes = np.diff(values, axis=1)
    return bool((changes < 0).sum() > (changes > 0).sum() / 4)


def _means_by_lead(values: np.ndarray) -> np.ndarray:
    means = fits.mean(values, (0, *range(2, values.ndim)))
    return means[np.isfinite(means)]
