"""The findings about a forecast's values: its errors, its bias and its spread."""

import numpy as np

from xbride.display.report import phrases
from xbride.display.report.bounds import Bounds, Reading
from xbride.display.report.phrases import course, estimates, verdicts
from xbride.meaning.conventions.event import ANOMALIES
from xbride.meaning.conventions.messages import joined

SPREAD_MARGIN = 0.05  # a perfect ensemble's anomalies can seem up to 3% too wide
SPREAD_CLOSE = 0.2
LARGE_SHARE = 1 / 3  # of the squared error. Chance alone seldom gives biases as much


def shown_rmse(errors: Reading) -> str:
    """The fair one is what the spread should equal, wherever the members add noise."""
    fair = errors.values("rmse_fair")
    is_noisy = np.isfinite(fair).any() and (fair != errors.values("rmse")).any()
    return "rmse_fair" if is_noisy else "rmse"


def of_rmse(errors: Reading, has_spread: bool) -> list[str]:
    name = shown_rmse(errors)
    start = "The fair RMSE" if name == "rmse_fair" else "The RMSE"
    if has_spread:
        start += " of its mean anomaly" if ANOMALIES in errors.result.attrs else " of its mean"
    return estimates(f"{start} is", errors.leads, errors.ordinary(name), errors.units(name))


def of_correlation(errors: Reading, name: str) -> list[str]:
    return estimates("Its anomaly correlation is", errors.leads, errors.ordinary(name))


def of_bias(errors: Reading, counts: bool) -> list[str]:
    """A bias that `counts` is one that the event is not free of."""
    leads = errors.leads
    said = estimates("The mean bias is", leads, errors.ordinary("bias"), errors.units("bias"))
    bias = errors.strict("bias")
    claims = {
        "On average the forecast is too high{}.": bias.lower > 0,
        "On average the forecast is too low{}.": bias.upper < 0,
    }
    said += verdicts(leads, claims)
    if said and not counts:
        said.append("A bias does not count here, as each side has its own quantiles.")
    return said


def of_local_biases(errors: Reading, shares: np.ndarray, by: list[str]) -> list[str]:
    """Tell the `shares` of the squared error that biases make up, if the mean bias hides that."""
    large = shares - share_of_mean_bias(errors) >= LARGE_SHARE
    if not large.any():
        return []
    how_much = course(errors.leads, large, shares, phrases.percent)
    return [
        f"Each {joined(by)} has a bias of its own, and their share of the squared error is about "
        f"{how_much}."
    ]


def share_of_mean_bias(errors: Reading) -> np.ndarray:
    with np.errstate(all="ignore"):
        return (errors.values("bias") / errors.values("rmse")) ** 2


def of_spread(ranks: Reading, errors: Reading, shares: np.ndarray, is_ensemble: bool) -> list[str]:
    """Whether the spread suits the errors, less the `shares` of their square that are biases."""
    leads = ranks.leads
    said = estimates("The spread is", leads, errors.ordinary("spread"), errors.units("spread"))
    ratio = _without_biases(ranks.ordinary("spread_error_ratio"), shares)
    start = "Of the spread that its errors call for, once any bias is set aside, it has"
    said += estimates(start, leads, Bounds(*(100 * each for each in ratio)), "%")

    value, lower, upper = _without_biases(ranks.strict("spread_error_ratio"), shares)
    narrow = (upper < 1 - SPREAD_MARGIN) | (value == 0)
    wide = (lower > 1 + SPREAD_MARGIN) & np.isfinite(value)
    right = ~narrow & ~wide & (np.maximum(1 - lower, upper - 1) <= SPREAD_CLOSE)
    noun = "ensemble" if is_ensemble else "distribution"
    claims = {
        f"The {noun} is too narrow{{}}.": narrow,
        f"The {noun} is too wide{{}}.": wide,
        "The spread is about right{}.": right,
    }
    return said + verdicts(leads, claims)


def _without_biases(ratio: Bounds, shares: np.ndarray) -> Bounds:
    """What is left of the squared error is at most as uncertain as the whole of it."""
    left = 1 - shares
    with np.errstate(all="ignore"):
        value = ratio.value / np.sqrt(left)
        # A limit of the ratio is one of the squared error, which moves what is left by as much.
        lower, upper = (
            value * (np.maximum(limit, 0) / ratio.value) ** (1 / left)
            for limit in (ratio.lower, ratio.upper)
        )
    return Bounds(value, lower, upper)
