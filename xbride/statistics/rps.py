"""The ranked probability score: the Brier score and its components, summed over thresholds."""

from dataclasses import dataclass

import numpy as np

from xbride.core import components
from xbride.kernels.components import BRIER, REL, RES, UNC, component_influence
from xbride.kernels.influence import mean_influence
from xbride.statistics.decomposition import influence_variant, mean_score
from xbride.statistics.statistic import (
    Places,
    Results,
    Tables,
    second_pass,
    side_by_side,
    stacked,
    with_limits,
    with_variance,
)
from xbride.statistics.variance.dependence import Spread

_SERIES = ("rps", "rel", "res", "unc", "rps_fair")
_SCALES = {
    **dict.fromkeys(("rps", "rps_fair", "unc"), "positive"),
    **dict.fromkeys(("rpss", "rpss_fair"), "skill"),
    **dict.fromkeys(("rel", "res"), "square"),
}


@dataclass(frozen=True)
class RankedScore:
    """For each estimator it has the series in `_SERIES`, each summed over the thresholds."""

    estimators: tuple[str, ...]
    thresholds: int
    confidence: float | None = None

    def places(self, tables: Tables) -> Places:
        fair = len(tables) > self.thresholds
        twins = {5 * i + 4: 0 for i in range(len(self.estimators) * fair)}
        return Places({"rps": 0}, _SERIES.index("unc"), twins)

    def influence(self, tables: Tables) -> list[np.ndarray]:
        plain, fair = tables[: self.thresholds], tables[self.thresholds :]
        parts: list[list[np.ndarray | None]] = []
        for estimator in self.estimators:
            own = [component_influence(t, estimator)[..., [BRIER, REL, RES, UNC]] for t in plain]
            parts.append([*own, *[None] * len(fair)])
            if fair:
                means = [mean_influence(scores, np.ones((1, 2, 1)), power=1) for scores in fair]
                parts.append([*[None] * len(plain), *means])
        return side_by_side(parts, tables)

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        spread = second_pass(spread)
        count = spread.variance.shape[-1] // len(self.estimators)
        blocks = [slice(i * count, (i + 1) * count) for i in range(len(self.estimators))]
        results = stacked(
            [
                self._results(tables, estimator, spread.matrix[..., block, block])
                for estimator, block in zip(self.estimators, blocks, strict=True)
            ]
        )
        return with_limits(results, _SCALES, self.confidence, spread.dof)

    def _results(self, tables: Tables, estimator: str, covariance: np.ndarray) -> Results:
        plain, fair = tables[: self.thresholds], tables[self.thresholds :]
        found = [components(table, estimator) for table in plain]
        totals = {name: np.sum([each[name] for each in found], axis=0) for name in found[0]}
        totals["rps"] = totals["brier"]
        if fair:
            totals["rps_fair"] = np.sum([mean_score(scores)[0] for scores in fair], axis=0)
        linearised = np.sum(
            [components(t, influence_variant(estimator))["unc"] for t in plain], axis=0
        )

        results: Results = {}
        unc = _SERIES.index("unc")
        for i, name in enumerate(_SERIES[: covariance.shape[-1]]):
            results |= with_variance(name, totals[name], covariance[..., i, i])
            if name.startswith("rps"):
                ratio = totals[name] / linearised
                spread = (
                    covariance[..., i, i]
                    - 2 * ratio * covariance[..., i, unc]
                    + ratio**2 * covariance[..., unc, unc]
                )
                skill = np.where(totals["unc"] > 0, 1 - totals[name] / totals["unc"], np.nan)
                variance = np.maximum(spread, 0) / linearised**2
                results |= with_variance(name.replace("rps", "rpss"), skill, variance)
        within = {name: totals[name] for name in ("wbv", "wbc")}
        return results | within | {"n": found[0]["n"].astype(np.int64)}
