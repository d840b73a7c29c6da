"""Intervals for one minus a ratio of scores that hold when the record has few events."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xbride.kernels.influence import total_weight
from xbride.kernels.sums import WEIGHT
from xbride.statistics.statistic import effective_total
from xbride.statistics.variance.intervals import Interval, for_skill

# The summed squared error that stands in for the half cases. With more, the intervals of terciles
# in 24 years grow needlessly; with less, rare events lose coverage (benchmarks/placebo_study.py).
FADING = 3


class Unseen(NamedTuple):
    """A kind of case that a short record may lack: what the forecast and its reference score."""

    score: np.ndarray | float
    reference: np.ndarray | float
    weight: np.ndarray | float = 0.5  # as in Jeffreys' prior


def with_unseen_cases(
    score: np.ndarray,
    reference: np.ndarray,
    variance: np.ndarray,
    cases: np.ndarray,
    unseen: Sequence[Unseen],
    t: np.ndarray,
) -> Interval:
    """The skill's interval, after adding part of a case of each kind.

    `variance` is that of score - ratio·reference. A record with one event fits the ratio to that
    event, and shows no variance. With none, the half cases still give an interval.
    """
    seen = for_skill(1 - score / reference, variance / reference**2, t)
    score = score + sum(case.weight * case.score for case in unseen) / cases
    reference = reference + sum(case.weight * case.reference for case in unseen) / cases
    ratio = score / reference
    squares = (case.weight * (case.score - ratio * case.reference) ** 2 for case in unseen)
    added = sum(squares) / cases**2
    lower, upper = for_skill(1 - ratio, (variance + added) / reference**2, t)
    return lower, np.fmax(upper, seen[1])  # half a miss must not hide that a forecast is sharp


def for_brier_skill(
    table: np.ndarray, score: np.ndarray, reference: np.ndarray, variance: np.ndarray, t: np.ndarray
) -> Interval:
    """With half a hit and half a miss of the rarer outcome, which fade as errors are seen."""
    rate = table[..., 1, WEIGHT].sum(-1) / total_weight(table)
    cases = effective_total(table)
    surprise = np.maximum(rate, 1 - rate) ** 2
    weight = 0.5 * np.exp(-cases * np.minimum(score, reference) / FADING)
    unseen = [Unseen(0.0, surprise, weight), Unseen(1.0, surprise, weight)]
    return with_unseen_cases(score, reference, variance, cases, unseen, t)
