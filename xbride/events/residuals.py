"""What is left of values when a mean or a trend that was fitted to them is taken away.

A fit follows its own cases, so their errors are too small: by the factor √(1 - h), with h the
case's leverage. An ensemble's spread does not shrink with them, and so would look too wide unless
it is narrowed by the same factor.

The cases of one year depend on each other, and so the fit takes more from their errors than from
the independent noise of the members. The whole year's h then applies to the share of the variance
that they have in common, as in the CR2 correction of cluster-robust variances.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

WHOLLY_FITTED = 1e-6  # 1 - h of a year that is all there is to fit


@dataclass(frozen=True)
class Timeline:
    """Each case's time. `years_together` make one *episode*, of cases that depend on each other.

    With None for those, the times are not in years, and each is an episode of its own.
    """

    times: np.ndarray
    years_together: int | None

    def at(self, cases: np.ndarray) -> "Timeline":
        return replace(self, times=self.times[cases])

    def episodes(self) -> np.ndarray:
        """Numbered from 0. A year begins opposite the cases' season, so no winter is cut in two."""
        times = self.times
        if self.years_together is not None:
            season = np.angle(np.exp(2j * np.pi * times).sum()) / (2 * np.pi)
            years = np.floor(times - season + 0.5)
            times = (years - years.min()) // self.years_together
        return np.unique(times, return_inverse=True)[1]


class Residuals(NamedTuple):
    """The `values` are (side, case, point). The two factors, (case, point), say what shrank."""

    values: np.ndarray
    of_noise: np.ndarray  # that is independent from case to case
    of_errors: np.ndarray


def residuals(
    values: np.ndarray, timeline: Timeline, sample: np.ndarray, cases: np.ndarray, detrend: bool
) -> Residuals:
    """Fit what all sides of `values` (side, case, point) have of `sample`, for some `cases`.

    A case outside the sample has not drawn the fit towards itself, and so has not shrunk.
    """
    wanted = values[:, cases]
    if not sample.size:
        return Residuals(np.full(wanted.shape, np.nan), *np.ones((2, *wanted.shape[1:])))
    episodes = timeline.at(sample).episodes()
    order = np.argsort(episodes, kind="stable")
    sample = sample[order]
    episodes = episodes[order]
    fitted = values[:, sample]
    usable = ~np.isnan(fitted).any(0)
    np.copyto(fitted, 0, where=~usable)

    count = usable.sum(0)
    mean = fitted.sum(1, keepdims=True) / count
    firsts = np.flatnonzero(np.diff(episodes, prepend=-1))
    in_episode = _sums(usable.astype(float), firsts)
    leverage = in_episode / count
    own_leverage = np.broadcast_to(1 / count, wanted.shape[1:])
    wanted = wanted - mean
    errors = _errors(fitted - mean)
    if detrend:
        centre = timeline.times[sample] @ usable / count
        times = np.where(usable, timeline.times[sample, None] - centre, 0)
        squares = (times**2).sum(0)
        slope = (fitted * times).sum(1, keepdims=True) / squares
        leverage += np.nan_to_num(_sums(times, firsts) ** 2 / in_episode) / squares
        since_centre = timeline.times[cases, None] - centre
        own_leverage = own_leverage + since_centre**2 / squares
        wanted -= slope * since_centre
        errors -= _errors(slope) * times

    lost = leverage * _common_share(np.where(usable, errors, 0), firsts, in_episode, leverage)
    episode_of = np.full(values.shape[1], -1)
    episode_of[sample] = episodes
    # The cases of a year that is all there is to fit are taken as independent.
    is_alone = (1 - leverage < WHOLLY_FITTED)[episode_of[cases]]
    lost = np.where(is_alone, own_leverage, lost[episode_of[cases]])
    inside = (episode_of[cases] >= 0)[:, None] & ~np.isnan(wanted).any(0)
    factors = (np.where(inside & (h < 1), np.sqrt(1 - h), 1) for h in (own_leverage, lost))
    return Residuals(np.where(count > (2 if detrend else 1), wanted, np.nan), *factors)


def _errors(sides: np.ndarray) -> np.ndarray:
    """Return the forecast less the observations, or the forecast alone if there are none."""
    return sides[0] - sides[1] if len(sides) > 1 else sides[0]


def _common_share(
    errors: np.ndarray, firsts: np.ndarray, in_episode: np.ndarray, leverage: np.ndarray
) -> np.ndarray | float:
    """Return the share of the errors' true variance that lies in the episodes' means."""
    if firsts.size == len(errors):
        return 1.0
    common = np.nan_to_num(_sums(errors, firsts) ** 2 / in_episode)
    restored = (common / np.maximum(1 - leverage, WHOLLY_FITTED)).sum(0)
    within = (errors**2).sum(0) - common.sum(0)
    share = np.nan_to_num(restored / (restored + np.maximum(within, 0)), nan=1)
    # A ratio with so few degrees of freedom above the line is too low, by the delta method.
    dof = np.maximum(((1 - leverage) * (in_episode > 0)).sum(0), 1)
    return np.minimum(share + 2 * share**2 * (1 - share) / dof, 1)


def _sums(values: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Over each episode, along the axis before the last."""
    return values if firsts.size == values.shape[-2] else np.add.reduceat(values, firsts, -2)
