"""Values that stand for a missing one, though nothing declares them."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xbride.pairing.checking.subsample import Sides, Subsample

MOST_FLAGS = 3  # at each end
FEWEST_VALUES = 12  # beside the flags, to tell what is usual
_NINES = re.compile(r"-9{2,}(\.9+)?|-9\.9+|9{3,}(\.9+)?")


def without_flags(subsample: Subsample, sides: Sides, issued: bool) -> tuple[Subsample, str | None]:
    """Mask the flags, and return the finding too. `issued` probabilities have none."""
    _, once = np.unique(subsample.clock.ticks, return_index=True)
    observed = subsample.observed.reshape(-1, subsample.observed.shape[-1])[once]
    members = np.empty((1, 0)) if issued else subsample.members
    # A flag that both sides use must not hide itself.
    shared = set(flags_in(observed, np.empty(0)))
    if shared:
        shared &= set(flags_in(members, np.empty(0)))
    of_observed = sorted({*flags_in(observed, members), *shared})
    of_forecast = flags_in(members, _masked(of_observed, observed))
    flags = [*of_observed, *of_forecast]
    if not flags:
        return subsample, None

    if of_observed:
        finding = flagged(sides.observed.name, observed, of_observed, sides.as_in_file)
    else:
        finding = flagged(sides.forecast.name, members, of_forecast)
    masked = subsample.with_observed(lambda values: _masked(flags, values))
    return replace(masked, members=_masked(flags, subsample.members)), finding


def flagged(
    name: str, values: np.ndarray, flags: list[float], in_file: Callable[[float], float] = float
) -> str:
    """The evidence and the mend. `in_file` undoes a change of units."""
    values = values[np.isfinite(values)]
    rest = values[~np.isin(values, flags)]
    shown = [f"{round(in_file(flag), 3):.6g}" for flag in flags]
    evidence = f"{name!r} is {' or '.join(shown)} in {1 - rest.size / values.size:.1%} of a sample"
    if rest.size:
        evidence += (
            f", while the rest run from {in_file(rest.min()):.4g} to {in_file(rest.max()):.4g}"
        )
    option = shown[0] if len(shown) == 1 else f"[{', '.join(shown)}]"
    return f"{evidence}. If that stands for a missing value, pass missing={option}."


def flags_in_a_mean(subsample: Subsample, sides: Sides) -> str | None:
    """A flag that went into a mean or a total no longer recurs, but it pulls that far down."""
    members, observed = (x[np.isfinite(x)] for x in (subsample.members, subsample.observed))
    if min(members.size, observed.size) < 30:
        return None
    low, median, high = np.quantile(members, [0, 0.5, 0.9])
    like_rain = 0 <= low < high / 100 and median < 0.4 * high
    floor = -0.05 * high if like_rain else low - 2 * (high - low)
    below = observed < floor
    if high == low or subsample.members.shape[-1] == 1 or not 2 <= below.sum() < observed.size / 2:
        return None
    return (
        f"{below.mean():.1%} of a sample of {sides.observed.name!r} lie far below all members, "
        f"down to {observed.min():.4g} against {low:.4g}. If a flag such as -99 went into them, "
        "name it with missing=."
    )


def flags_in(values: np.ndarray, others: np.ndarray) -> list[float]:
    """Values that recur, and lie well apart from all the rest and from the `others`.

    `values` has a row for each time. A flag must recur in several, unless it is a usual one.
    """
    flags = []
    for sign in (1, -1):  # the low end, and then the high one
        lowest = np.unique(sign * values[np.isfinite(values)])[:MOST_FLAGS]
        apart: list[float] = []
        for count, value in enumerate(lowest, 1):
            flag = sign * value
            plausible = _times_with(values, flag) > 1 and (count == 1 or flag < 0)
            if not (plausible or is_usual_flag(flag)):
                break
            both = sign * np.concatenate([values.ravel(), others.ravel()])
            rest = both[np.isfinite(both) & ~np.isin(both, lowest[:count])]
            if _lies_apart(value, rest, sign):
                apart = (sign * lowest[:count]).tolist()
        flags += apart
    return flags


def is_usual_flag(value: float) -> bool:
    return bool(_NINES.fullmatch(f"{value:.7g}")) or abs(value) >= 1e19


def _masked(flags: list[float], values: np.ndarray) -> np.ndarray:
    return np.where(np.isin(values, flags), np.nan, values)


def _times_with(values: np.ndarray, value: float) -> int:
    return int((values.reshape(len(values), -1) == value).any(1).sum())


def _lies_apart(value: float, rest: np.ndarray, sign: int) -> bool:
    """`value` lies below the `rest`. Both were multiplied by `sign` to make it so."""
    distinct = np.unique(rest)
    if rest.size < FEWEST_VALUES:
        return False
    edge, tenth, far = np.quantile(rest, [0, 0.1, 0.9])
    gap = edge - value
    tail = tenth - edge
    width = far - edge
    resolution = np.diff(distinct).min(initial=np.inf) if distinct.size > 2 else 1
    if gap <= 2 * resolution:
        return False
    if is_usual_flag(sign * value) and abs(value) >= 999:
        return bool(gap > width / 2)
    if not (is_usual_flag(sign * value) or sign * value < 0):
        return bool(gap > 3 * np.ptp(distinct))  # as 0 K is, but not a dry day
    below_a_floor = sign > 0 and value <= -1 and edge >= 0 and tail < width / 8
    return bool(gap > 2 * tail + width / 10 or below_a_floor)
