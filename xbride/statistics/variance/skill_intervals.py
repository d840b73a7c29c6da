"""Intervals for one minus a ratio of scores that hold when the record has few events."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xbride.statistics.variance.intervals import Interval, for_skill


class Unseen(NamedTuple):
    """A kind of case that a short record may lack: what the forecast and its reference score."""

    score: np.ndarray | float
    reference: np.ndarray | float


def with_unseen_cases(
    score: np.ndarray,
    reference: np.ndarray,
    variance: np.ndarray,
    cases: np.ndarray,
    unseen: Sequence[Unseen],
    t: np.ndarray,
) -> Interval:
    """The skill's interval, after adding half a case of each kind, as Jeffreys' prior does.

    `variance` is that of score - ratio·reference. A record with one event fits the ratio to that
    event, and shows no variance. With none, the half cases still give an interval.
    """
    seen = for_skill(1 - score / reference, variance / reference**2, t)
    score = score + sum(case.score for case in unseen) / (2 * cases)
    reference = reference + sum(case.reference for case in unseen) / (2 * cases)
    ratio = score / reference
    added = sum((case.score - ratio * case.reference) ** 2 for case in unseen) / (2 * cases**2)
    lower, upper = for_skill(1 - ratio, (variance + added) / reference**2, t)
    return lower, np.fmax(upper, seen[1])  # half a miss must not hide that a forecast is sharp


def hit_and_miss(rate: np.ndarray) -> list[Unseen]:
    """The rarer outcome, forecast with certainty and not at all, against the base rate."""
    surprise = np.maximum(rate, 1 - rate) ** 2
    return [Unseen(0.0, surprise), Unseen(1.0, surprise)]
