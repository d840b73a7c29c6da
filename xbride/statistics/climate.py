"""Two allowances for the climate, each of which wraps a statistic.

One measures skill against each stratum's own climate (Hamill and Juras 2006). The other allows for
thresholds that are quantiles of the verified cases.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xbride.kernels.influence import total_weight
from xbride.kernels.sums import ERROR, WEIGHT, case_count, effective_count, forecast_sum
from xbride.statistics.means import each_mean, means
from xbride.statistics.statistic import (
    Places,
    Results,
    Tables,
    second_pass,
    side_by_side,
    skill_of,
    with_limits,
    with_variance,
)
from xbride.statistics.variance.dependence import Spread

_SKILLS = {"brier": "bss_climate", "rps": "rpss_climate", "crps": "crpss_climate"}


@dataclass(frozen=True)
class AgainstClimate:
    """The last table has the climate's mean score, plain and corrected. Their series lead."""

    inner: Any
    corrected: tuple[bool, ...]  # for each estimator
    confidence: float | None

    def places(self, tables: Tables) -> Places:
        scores, unc, twins = self.inner.places(tables[:-1])
        twins = {own + 2: twin + 2 for own, twin in twins.items()} | {0: unc + 2, 1: unc + 2}
        return Places({name: i + 2 for name, i in scores.items()}, unc + 2, twins)

    def influence(self, tables: Tables) -> list[np.ndarray]:
        own = [*[None] * len(tables[:-1]), each_mean(tables[-1])]
        return side_by_side([own, [*self.inner.influence(tables[:-1]), None]], tables)

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        spread = second_pass(spread)
        results = self.inner.finalize(tables[:-1], spread.of(slice(2, None)))
        ((name, place),) = self.places(tables).scores.items()
        score = results[name] if len(self.corrected) == 1 else results[name][..., 0]
        scales, found = {"unc_climate": "plain", _SKILLS[name]: "skill"}, []
        for i in range(2):
            reference = means(tables[-1])[..., i]
            own = with_variance("unc_climate", reference, spread.variance[..., i])
            own |= skill_of(_SKILLS[name], score, reference, spread, place, i)
            found.append(with_limits(own, scales, self.confidence, spread.dof))
        # As elsewhere, intervals are for the population, and are widened to hold the estimate.
        for key in (key for key in found[0] if key.endswith(("_lower", "_upper"))):
            wider = np.minimum if key.endswith("_lower") else np.maximum
            found[0][key] = wider(found[1][key], found[0][key[:-6]])
        chosen = {key: [found[i][key] for i in self.corrected] for key in found[0]}
        return results | {k: np.stack(v, -1) if len(v) > 1 else v[0] for k, v in chosen.items()}


@dataclass(frozen=True)
class EstimatedThresholds:
    """A sample quantile pins the base rate, so ψ loses its part along y, and likewise along p.

    The last table is no sum. For each forecast it has the rate that the quantile stands for, and
    the share of the cases that one climatology has.
    """

    inner: Any
    forecast_too: bool

    def influence(self, tables: Tables) -> list[np.ndarray]:
        *sums, nominal = tables
        influences, twins = list(self.inner.influence(sums)), self.inner.places(sums).twins
        for i in range(nominal.shape[-3]):
            change = self._change(
                sums[i], influences[i], *np.moveaxis(nominal[..., i, 0, :], -1, 0)
            )
            change[..., list(twins)] = change[..., list(twins.values())]
            influences[i] = influences[i] + change
        return influences

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        return self.inner.finalize(tables, spread)

    def _change(
        self, table: np.ndarray, influence: np.ndarray, rate: np.ndarray, share: np.ndarray
    ) -> np.ndarray:
        cells, total = table[..., WEIGHT], total_weight(table)
        weight, count = cells.sum(-1), effective_count(table)
        frequency, mean_p = (
            np.nan_to_num(sums / weight) for sums in (cells[..., 1], forecast_sum(table))
        )
        c0, c1, c2 = np.moveaxis(np.nan_to_num(influence), -2, 0)
        size = case_count(table).sum(-1) * share
        change = np.zeros(influence.shape)

        # As the threshold moves, cases at the bin's mean probability turn into events.
        e = np.stack([mean_p, 1 - mean_p], -1)[..., None]
        turned = np.diff(c0 + (c1 + c2 * e) * e, axis=-2)[..., 0, :]
        moving = weight * _density((frequency * count + mean_p / 2 + 0.05) / (count + 0.6))
        kappa = _average(turned, moving) * _pinned(cells[..., 1].sum(-1) / total, rate, size)
        change[..., 1, 0, :] -= kappa[..., None, :]

        if self.forecast_too:
            e = np.nan_to_num(table[..., ERROR] / cells)[..., None]
            slopes = ((c1 + 2 * c2 * e) * (cells * [1, -1])[..., None]).sum(-2) / np.maximum(
                weight, 1e-300
            )[..., None]
            slope = _average(slopes, weight * _density(mean_p)) * _pinned(
                forecast_sum(table).sum(-1) / total, rate, size
            )
            change[..., 0, 1, :] -= slope[
                ..., None, :
            ]  # p is e without the event, and 1 - e with it
            change[..., 1, 0, :] -= slope[..., None, :]
            change[..., 1, 1, :] += slope[..., None, :]
        return change


def _density(share: np.ndarray) -> np.ndarray:
    """φ(Φ⁻¹(share)) but for a factor: how fast a share moves with a normal variable's threshold."""
    from scipy.special import ndtri

    return np.exp(-(ndtri(np.clip(share, 1e-6, 1 - 1e-6)) ** 2) / 2)


def _average(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.nan_to_num((values * weights[..., None]).sum(-2) / weights.sum(-1)[..., None])


def _pinned(found: np.ndarray, rate: np.ndarray, size: np.ndarray) -> np.ndarray:
    """1 where the rate is the quantile's own; 0 where ties hold the threshold, as dry days do."""
    gap = np.maximum(np.abs(found - rate) - 1.5 / size, 0) / np.sqrt(rate * (1 - rate) / size)
    return np.nan_to_num(np.exp(-((gap / 1.5) ** 2)))[..., None]
