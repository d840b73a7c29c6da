"""Values that are not in the units that they claim.

Each public function gives its evidence and the mend, or None.
"""

import itertools

import numpy as np

from xbride.meaning.conventions.units import conversion
from xbride.pairing.checking import fits
from xbride.pairing.checking.subsample import FEWEST_CASES, Sides, Subsample

# Of the two sides' spreads. A model's rain at one gauge is off by up to 3.8, and the least slip of
# units that is worth a warning is 10. benchmarks/planted_faults.py tries both limits.
LARGEST_RATIO = 5.0
LARGEST_GAP = 20.0  # between the means, in standard deviations

_FACTORS = (10, 24, 100, 1000, 3600, 1e4, 24e3, 86_400, 1e6, 86_400e3)  # of the usual slips
_TEMPERATURES = ("K", "degC", "degF")


def probabilities_with_units(subsample: Subsample, sides: Sides) -> str | None:
    members, observed = (x[np.isfinite(x)] for x in (subsample.members, subsample.observed))
    if subsample.members.shape[-1] > 1 or min(members.size, observed.size) < FEWEST_CASES:
        return None
    fractions = members.min() >= 0 and 0.3 < members.max() <= 1
    if not fractions or 0.15 < np.abs(observed).max() < 3:
        return None
    return (
        f"{sides.forecast.name!r} lies between 0 and 1, while the observations run from "
        f"{observed.min():.4g} to {observed.max():.4g}. If it is a probability that kept its "
        "members' units, pass kind='probability'."
    )


def one_is_anomaly(subsample: Subsample, sides: Sides) -> str | None:
    """Its name says so; or it is centred on zero, and varies as much as the other side."""
    members, observed = _at_shared_cases(subsample)
    means = np.array([fits.mean(members), fits.mean(observed)])
    spreads = np.array([_spread(members), _spread(observed)])
    gap = np.ptp(means)
    if not gap > 3 * spreads.max() > 0:
        return None
    is_named = np.array(["anom" in side.words for side in (sides.forecast, sides.observed)])
    at = int(np.abs(means).argmin())
    is_centred = abs(means[at]) < spreads[at] / 4 and spreads.max() < 1.35 * spreads.min()
    could_be_kelvin = abs(gap - 273.15) < 5
    if not ((is_named[at] and not is_named.all()) or (is_centred and not could_be_kelvin)):
        return None
    return (
        f"The mean of {sides.forecast.name!r} is {means[0]:.4g} and that of the observations "
        f"{means[1]:.4g}, so only the {('forecast is', 'observations are')[at]} an anomaly. Use "
        "anomalies() or quantile=, which take each side's own climate."
    )


def wrong_temperature_scale(subsample: Subsample, sides: Sides) -> str | None:
    """Fahrenheit for Celsius is too slight for `wrong_offset`, but a conversion mends it."""
    members, observed = _at_shared_cases(subsample)
    units = sides.forecast.units.value or sides.observed.units.value
    if units is not None and conversion(units, "K") is None:
        return None
    forecast_mean = float(fits.mean(members))
    observed_mean = float(fits.mean(observed))
    gap = abs(forecast_mean - observed_mean)
    if not gap > max(15, 2 * _spread(members)):
        return None

    raw = sides.as_in_file(observed_mean)
    raw_spread = sides.as_in_file(observed_mean + _spread(observed)) - raw
    targets = [sides.forecast.units.value] if sides.forecast.units.value else _TEMPERATURES
    trials = []
    for source, target in itertools.product((*_TEMPERATURES, "0.1 degC"), targets):
        mean = _converted(raw, source, target)
        spread = _converted(raw + raw_spread, source, target) - mean
        on_earth = 200 < _converted(raw, source, "K") < 330
        if on_earth and spread / 3 <= _spread(members) <= 3 * spread:
            trials.append((abs(mean - forecast_mean), source, target))
    if not trials or min(trials)[0] > min(gap / 4, 8):
        return None
    _, source, target = min(trials)
    options = f"observed_units={source!r}"
    if sides.forecast.units.value is None:
        options += f" and units={target!r}"
    return (
        f"The mean of {sides.forecast.name!r} is {forecast_mean:.4g} and that of the observations "
        f"{observed_mean:.4g}. They agree if the observations are in {source}, so pass {options}; "
        "or correct the forecast's with units=."
    )


def wrong_scale(subsample: Subsample, sides: Sides) -> str | None:
    members, observed = _at_shared_cases(subsample)
    spread, other = (fits.mean(np.abs(x - fits.mean(x, 0)), (1, 2)) for x in (members, observed))
    if len(observed) < FEWEST_CASES or not (spread.mean() > 0 and other.mean() > 0):
        return None
    ratio = float(other.mean() / spread.mean())
    factor = max(ratio, 1 / ratio)
    error = fits.standard_error(other / other.mean() - spread / spread.mean(), len(spread) - 1)
    if factor < LARGEST_RATIO or np.log(factor) - 3 * error < np.log(3):
        return None
    of_like_size = 2.5 * fits.mean(np.abs(members)) > fits.mean(np.abs(observed))
    if ratio > 1 and members.shape[-1] == 1 and of_like_size:
        return None  # an ensemble's mean, or a climate, varies little

    usual = min(_FACTORS, key=lambda usual: abs(np.log(factor / usual)))
    mend = "Give both sides' true units with units= and observed_units=."
    if sides.forecast.units.value is not None:
        number = 1 / usual if ratio > 1 else usual
        units = f"{number:.7g} {sides.file_units or sides.forecast.units.value}"
        mend = (
            f"If they are off by a factor of {usual:g}, pass observed_units={units!r}; or correct "
            "the forecast's with units=."
        )
    if ratio > 1 and sides.observed.method == "sum":
        mend += " If running totals were added up, pass observed_resets='1D'."
    more = "more" if ratio > 1 else "less"
    return f"The observations vary {factor:.3g} times {more} than {sides.forecast.name!r}. {mend}"


def wrong_offset(subsample: Subsample, sides: Sides) -> str | None:
    members, observed = _at_shared_cases(subsample)
    if len(observed) < FEWEST_CASES:
        return None
    spread = max(_spread(members), _spread(observed))
    gap = abs(np.nanmedian(fits.mean(members - observed, (0, 2))))  # a mountain does not decide
    if not gap > LARGEST_GAP * spread > 0:
        return None
    return (
        f"The mean of {sides.forecast.name!r} is {fits.mean(members):.4g} and that of the "
        f"observations {fits.mean(observed):.4g}, {gap / spread:.0f} standard deviations apart. "
        "Correct the units with units= or observed_units=. If only one side is an anomaly, use "
        "anomalies() or quantile=, which take each side's own climate."
    )


def _at_shared_cases(subsample: Subsample) -> tuple[np.ndarray, np.ndarray]:
    """The members and the observations as (case, lead and point, member), where both are known."""
    sides = subsample.members, subsample.observed[..., None]
    known = np.isfinite(sides[0] + sides[1])
    cases = known.any((1, 2, 3))
    shape = int(cases.sum()), known[0, ..., 0].size, known.shape[-1]
    members, observed = (np.where(known, side, np.nan)[cases].reshape(shape) for side in sides)
    return members, observed


def _spread(values: np.ndarray) -> float:
    """The standard deviation over the cases."""
    return float(np.sqrt(fits.mean((values - fits.mean(values, 0)) ** 2)))


def _converted(value: float, source: str, target: str) -> float:
    scale, offset = conversion(source, target) or (np.nan, np.nan)
    return value * scale + offset
