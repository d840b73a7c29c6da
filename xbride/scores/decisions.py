"""Scores of the decision to act when p exceeds a level: economic value and Murphy's diagram."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xbride._kernels.binning import bin_edges
from xbride._kernels.influence import mean_influence, total_weight
from xbride._kernels.sums import WEIGHT
from xbride.inference.cases.call import Call
from xbride.inference.cases.readers import WHOLE_RANGE
from xbride.inference.cases.sample import Bins
from xbride.inference.statistics import intervals
from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.episodes import base_rate
from xbride.inference.statistics.estimates import Result
from xbride.inference.statistics.quantities import Quantity
from xbride.inference.statistics.skill_intervals import SkillEstimate, Unseen
from xbride.inference.statistics.statistic import (
    Results,
    Tables,
    cases_in,
    effective_total,
    limits_around,
    with_limits,
    with_variance,
)
from xbride.scores.decomposition import bins_attrs
from xbride.scores.score import Flag, Measure, Score, Terms

QUANTITIES = {
    "value": Quantity("relative economic value"),
    "potential_value": Quantity("relative economic value at the best cutoff"),
    "elementary_score": Quantity("mean elementary score", interval=intervals.for_score),
}

Levels = float | Sequence[float] | np.ndarray | None
USUAL_LEVELS = np.arange(1, 20) / 20
_USUAL = "[default: 0.05, 0.1, ..., 0.95]"


def value_terms(call: Call, *, cost_loss: Levels = None, bins: Bins | None = None) -> Terms:
    request = call.of_probabilities()
    levels = checked_levels(cost_loss, "cost_loss")
    if bins is None:
        bins = 20 if request.sample.members is None else "members"
    edges = np.union1d(request.sample.edges(bins).round(12), levels)
    coords = {"cost_loss": ("cost_loss", levels, {"long_name": "cost/loss ratio"})}
    return Terms(request, edges, tuple(levels), bins_attrs(edges), coords)


def murphy_terms(call: Call, *, theta: Levels = None) -> Terms:
    levels = checked_levels(theta, "theta")
    edges = bin_edges(np.union1d(WHOLE_RANGE, levels))
    coords = {"theta": ("theta", levels, {"long_name": "decision threshold"})}
    return Terms(call.of_probabilities(), edges, tuple(levels), coords=coords)


def checked_levels(levels: Levels, option: str) -> np.ndarray:
    values = USUAL_LEVELS if levels is None else np.atleast_1d(np.asarray(levels, float)).round(12)
    if values.ndim != 1 or not values.size or not ((values > 0) & (values < 1)).all():
        raise ValueError(
            f"{option}={levels!r} must be numbers strictly between 0 and 1, such as [0.1, 0.5]."
        )
    return values


@dataclass(frozen=True)
class Decisions:
    """One series for each level. The levels are among the table's `edges`.

    The elementary score at θ (Ehm et al. 2016) charges θ for a false alarm and 1 - θ for a miss.
    That is the regret of a user with the cost/loss ratio θ, so the relative economic value is the
    skill in that score against the better of always and never acting.
    """

    edges: np.ndarray
    levels: np.ndarray
    as_value: bool
    confidence: float | None = None

    def influence(self, tables: Tables) -> list[np.ndarray]:
        (table,) = tables
        waiting, acting = self._sensitivities(table)
        acts = (self.edges[:-1, None] >= self.levels)[:, None, :]
        return [
            mean_influence(table, np.where(acts, acting[..., None, :, :], waiting[..., None, :, :]))
        ]

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        (table,) = tables
        n = cases_in(table)
        variance = self._independent_variance(table) if sampling is None else sampling.variance
        variance = np.where(n[..., None] > 1, variance, np.nan)
        score = self._score(table)
        dof = np.where(n > 1, n - 1, np.nan) if sampling is None else sampling.dof
        if not self.as_value:
            results = with_variance("elementary_score", score, variance)
            return with_limits(results, QUANTITIES, self.confidence, dof) | {"n": n}

        waiting, acting = shares_by_edge(table)
        best = np.full_like(score, np.inf)
        for edge in range(self.edges.size):
            at_edge = acting[..., 0, edge, None] * self.levels
            best = np.minimum(best, at_edge + waiting[..., 1, edge, None] * (1 - self.levels))
        reference = self._reference(table)[0]
        results = with_variance("value", 1 - score / reference, variance)
        if self.confidence is not None:
            t = intervals.critical_value(self.confidence, dof)[..., None]
            results |= limits_around("value", results["value"], self._limits(table, variance, t))
        return results | {"potential_value": 1 - best / reference, "n": n}

    def _limits(self, table: np.ndarray, variance: np.ndarray, t: np.ndarray) -> intervals.Interval:
        """With half a case more of each kind: a hit, a miss, a false alarm and a quiet case."""
        reference, slope = self._reference(table)
        reference = np.nan_to_num(reference)
        always = slope < 0
        of_event = (1 - self.levels) * ~always
        of_quiet = self.levels * always
        unseen = [
            Unseen(score=0.0, reference=of_event),
            Unseen(score=1 - self.levels, reference=of_event),
            Unseen(score=self.levels, reference=of_quiet),
            Unseen(score=0.0, reference=of_quiet),
        ]
        score = self._score(table)
        cases = effective_total(table)[..., None]
        # With one outcome only, the variance is that of the score alone, which has one charge.
        charge = np.where(always, 1 - self.levels, self.levels)
        seen = np.where(reference > 0, variance * reference**2, score * (charge - score) / cases)
        return SkillEstimate.of(score, reference, seen, cases, unseen).interval(t)

    def _at_levels(self, table: np.ndarray) -> list[np.ndarray]:
        return [
            shares[..., np.searchsorted(self.edges, self.levels)]
            for shares in shares_by_edge(table)
        ]

    def _score(self, table: np.ndarray) -> np.ndarray:
        waiting, acting = self._at_levels(table)
        return self.levels * acting[..., 0, :] + (1 - self.levels) * waiting[..., 1, :]

    def _reference(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The better of always and never acting, and its derivative by the base rate."""
        rate = base_rate(table)[..., None]
        always = self.levels * (1 - rate)
        never = (1 - self.levels) * rate
        score = np.minimum(always, never)
        return np.where(score > 0, score, np.nan), np.where(
            always < never, -self.levels, 1 - self.levels
        )

    def _sensitivities(self, table: np.ndarray) -> list[np.ndarray]:
        """N·ψ as (..., outcome, level), for a case without action and for one with."""
        zero = np.zeros_like(self.levels)
        charges = [np.stack([zero, 1 - self.levels]), np.stack([self.levels, zero])]
        if not self.as_value:
            return charges
        reference, slope = (part[..., None, :] for part in self._reference(table))
        by_base_rate = (
            np.array([[0], [1]]) * self._score(table)[..., None, :] * slope / reference**2
        )
        return [by_base_rate - charge / reference for charge in charges]

    def _independent_variance(self, table: np.ndarray) -> np.ndarray:
        cells = list(zip(self._at_levels(table), self._sensitivities(table), strict=True))
        mean = np.sum([(share * psi).sum(-2, keepdims=True) for share, psi in cells], axis=0)
        squares = np.sum([(share * (psi - mean) ** 2).sum(-2) for share, psi in cells], axis=0)
        return squares / total_weight(table)[..., None]


def shares_by_edge(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares of cases (..., outcome, edge) in the bins below each edge, and in those above."""
    shares = (table[..., WEIGHT] / total_weight(table)[..., None, None]).swapaxes(-1, -2)
    below = np.concatenate([0 * shares[..., :1], shares.cumsum(-1)], axis=-1)
    return below, below[..., -1:] - below


VALUE = Score(
    name="value",
    of_events=True,
    quantities=QUANTITIES,
    terms=value_terms,
    statistic=lambda given: Decisions(
        given.edges, np.array(given.levels), as_value=True, confidence=given.confidence
    ),
    measures=(Measure("value", "economic value", Result("value", slice(None)), better="higher"),),
    tables=("value_bins",),
    along="cost_loss",
    from_sums=True,
    flags=(Flag("cost_loss", "RATIOS", f"The cost/loss ratios of the economic value.  {_USUAL}"),),
)
MURPHY = Score(
    name="murphy",
    of_events=True,
    quantities=QUANTITIES,
    terms=murphy_terms,
    statistic=lambda given: Decisions(
        given.edges, np.array(given.levels), as_value=False, confidence=given.confidence
    ),
    measures=(
        Measure("elementary_score", "elementary score", Result("elementary_score", slice(None))),
    ),
    tables=("murphy_bins",),
    along="theta",
    from_sums=True,
    flags=(Flag("theta", "LEVELS", f"The decision thresholds of Murphy's diagram.  {_USUAL}"),),
)
