"""Intervals for one minus a ratio of scores that hold when the record has few events."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xbride.inference.statistics.episodes import base_rate
from xbride.inference.statistics.intervals import (
    Interval,
    for_skill,
    skill_to_noise,
    two_sided_pvalue,
)
from xbride.inference.statistics.statistic import effective_total

# The summed squared error that stands in for the half cases. With more, the intervals of terciles
# in 24 years grow needlessly; with less, rare events lose coverage (benchmarks/placebo_study.py).
FADING = 3


class Unseen(NamedTuple):
    """A kind of case that a short record may lack: what the forecast and its reference score."""

    score: np.ndarray | float
    reference: np.ndarray | float
    weight: np.ndarray | float = 0.5  # as in Jeffreys' prior


@dataclass(frozen=True)
class SkillEstimate:
    """A skill with its variance as it was seen, and `padded` with parts of unseen cases.

    Its interval and its p-value agree: the interval holds zero unless the p-value is below its
    level.
    """

    seen: tuple[np.ndarray, np.ndarray]
    padded: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(
        cls,
        score: np.ndarray,
        reference: np.ndarray,
        variance: np.ndarray,
        cases: np.ndarray | float = 1.0,
        unseen: Sequence[Unseen] = (),
    ) -> "SkillEstimate":
        """`variance` is that of score - ratio·reference.

        A record with one event fits the ratio to that event, and shows no variance. With no event
        at all, the `unseen` cases still give an interval.
        """
        seen = 1 - score / reference, variance / reference**2
        score = score + sum(case.weight * case.score for case in unseen) / cases
        reference = reference + sum(case.weight * case.reference for case in unseen) / cases
        ratio = score / reference
        squares = (case.weight * (case.score - ratio * case.reference) ** 2 for case in unseen)
        added = sum(squares) / cases**2
        return cls(seen, (1 - ratio, (variance + added) / reference**2))

    @classmethod
    def of_brier(
        cls, table: np.ndarray, score: np.ndarray, reference: np.ndarray, variance: np.ndarray
    ) -> "SkillEstimate":
        """Add half a hit and half a miss of the rarer outcome, which fade as errors are seen."""
        rate = base_rate(table)
        cases = effective_total(table)
        surprise = np.maximum(rate, 1 - rate) ** 2
        weight = 0.5 * np.exp(-cases * np.minimum(score, reference) / FADING)
        unseen = [Unseen(0.0, surprise, weight), Unseen(1.0, surprise, weight)]
        return cls.of(score, reference, variance, cases, unseen)

    def interval(self, t: np.ndarray) -> Interval:
        """Half a miss must not hide that a forecast is sharp, so it spares the upper limit."""
        lower, upper = for_skill(*self.padded, t)
        return lower, np.fmax(upper, for_skill(*self.seen, t)[1])

    def pvalue(self, dof: np.ndarray) -> np.ndarray:
        """Return the two-sided p-value of no skill."""
        seen = skill_to_noise(*self.seen)
        padded = skill_to_noise(*self.padded)
        t = np.where(seen > 0, np.maximum(padded, 0), np.minimum(np.maximum(seen, padded), 0))
        return two_sided_pvalue(t, np.ones(t.shape), dof)
