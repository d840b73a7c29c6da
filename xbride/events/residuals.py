"""What is left of values when a mean or a trend that was fitted to them is taken away.

A fit follows its own cases, so their residuals are too small: by the factor √(1 - h), with h the
case's leverage. An ensemble's spread does not shrink with them, and so would look too wide.

The cases of one year depend on each other, and what the fit takes from them is a part of their
common mean. So that mean is what gets divided by √(1 - h), with the whole year's h, as in the
CR2 correction of cluster-robust variances. With one case a year it is the studentized residual.
"""

from dataclasses import dataclass, replace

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


def residuals(
    values: np.ndarray, timeline: Timeline, sample: np.ndarray, cases: np.ndarray, detrend: bool
) -> np.ndarray:
    """Of the `cases` in `values` (side, case, point), from a fit to what all have of `sample`.

    A case outside the sample has not drawn the fit towards itself, and gets its plain residual.
    """
    if not sample.size:
        return np.full(values[:, cases].shape, np.nan)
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
    common = _sums(fitted, firsts) / in_episode - mean  # each episode's mean residual
    leverage = in_episode / count
    plain = values[:, cases] - mean
    if detrend:
        centre = timeline.times[sample] @ usable / count
        times = np.where(usable, timeline.times[sample, None] - centre, 0)
        squares = (times**2).sum(0)
        slope = (fitted * times).sum(1, keepdims=True) / squares
        episode_times = _sums(times, firsts) / in_episode
        common -= slope * episode_times
        leverage += in_episode * episode_times**2 / squares
        plain -= slope * (timeline.times[cases, None] - centre)

    episode_of = np.full(values.shape[1], -1)
    episode_of[sample] = episodes
    inside = (episode_of[cases] >= 0)[:, None]
    free = (1 - leverage)[episode_of[cases]]
    restored = plain + common[:, episode_of[cases]] * (1 / np.sqrt(free) - 1)
    fitted_numbers = 2 if detrend else 1
    if (alone := free < WHOLLY_FITTED).any():  # then its cases are taken as independent
        restored = np.where(alone, plain * np.sqrt(count / (count - fitted_numbers)), restored)
    result = np.where(inside & ~np.isnan(restored), restored, plain)
    return np.where(count > fitted_numbers, result, np.nan)


def _sums(values: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Over each episode, along the axis before the last."""
    return values if firsts.size == values.shape[-2] else np.add.reduceat(values, firsts, -2)
