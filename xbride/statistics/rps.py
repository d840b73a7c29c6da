"""The ranked probability score: the Brier score and its components, summed over thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xbride.kernels.components import BRIER, REL, RES, UNC, component_influence
from xbride.kernels.influence import mean_influence
from xbride.statistics.decomposition import mean_score
from xbride.statistics.pinning import Pins, pinned_components
from xbride.statistics.statistic import (
    Results,
    Tables,
    limits_around,
    residual_variance,
    second_pass,
    side_by_side,
    stacked,
    with_limits,
    with_variance,
)
from xbride.statistics.variance import intervals
from xbride.statistics.variance.component_intervals import for_summed_squares
from xbride.statistics.variance.dependence import Spread

_SERIES = ("rps", "rel", "res", "unc", "rps_fair")
_SKILLS = {"rps": "rpss", "rps_fair": "rpss_fair"}
_SCALES = dict.fromkeys(("rps", "rps_fair", "unc"), "positive")


@dataclass(frozen=True)
class RankedScore:
    """For each estimator it has the series in `_SERIES`, each summed over the thresholds."""

    estimators: tuple[str, ...]
    thresholds: int
    confidence: float | None = None
    pins: Sequence[Pins] = ()

    def pinned(self, pins: list[Pins]) -> "RankedScore":
        return replace(self, pins=pins)

    def series(self, tables: Tables) -> list[str]:
        fair = len(tables) > self.thresholds
        return list(_SERIES if fair else _SERIES[:-1]) * len(self.estimators)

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
        needed = {"corrected", *self.estimators}
        if self.confidence is not None:
            needed.add("traditional")
        totals = {estimator: self._totals(tables, estimator) for estimator in needed}
        return stacked(
            [
                self._results(totals, estimator, spread.of(slice(i * count, (i + 1) * count)))
                for i, estimator in enumerate(self.estimators)
            ]
        )

    def _totals(self, tables: Tables, estimator: str) -> Results:
        """Summed over the thresholds. `errors2` sums the squares of what UNC was raised by."""
        plain, fair = tables[: self.thresholds], tables[self.thresholds :]
        pins: Sequence[Pins | None] = self.pins or [None] * self.thresholds
        found = [pinned_components(t, estimator, p) for t, p in zip(plain, pins, strict=True)]
        for each in found:
            each["errors2"] = (each["unc"] - each["base_rate"] * (1 - each["base_rate"])) ** 2
        totals = {name: np.sum([each[name] for each in found], axis=0) for name in found[0]}
        if fair:
            totals["rps_fair"] = np.sum([mean_score(scores)[0] for scores in fair], axis=0)
        return totals | {"rps": totals["brier"], "n": found[0]["n"].astype(np.int64)}

    def _results(self, by_estimator: dict[str, Results], estimator: str, spread: Spread) -> Results:
        totals, corrected = by_estimator[estimator], by_estimator["corrected"]
        linearised = totals["unc"] if estimator == "traditional" else corrected["unc"]
        results: Results = {}
        for i, name in enumerate(_SERIES[: spread.variance.shape[-1]]):
            results |= with_variance(name, totals[name], spread.variance[..., i])
            if name not in _SKILLS:
                continue
            skill = np.where(totals["unc"] > 0, 1 - totals[name] / totals["unc"], np.nan)
            variance = residual_variance(totals[name] / linearised, spread, i, _SERIES.index("unc"))
            results |= with_variance(_SKILLS[name], skill, variance / linearised**2)
            if self.confidence is not None:
                t = intervals.critical_value(self.confidence, spread.dof)
                variance = np.maximum(variance, 2 * corrected["errors2"]) / linearised**2
                limits = intervals.for_skill(1 - totals[name] / corrected["unc"], variance, t)
                results |= limits_around(_SKILLS[name], skill, limits)
        results = with_limits(results, _SCALES, self.confidence, spread.dof)
        if self.confidence is not None:
            results |= self._component_limits(by_estimator, results, spread)
        return results | {name: totals[name] for name in ("wbv", "wbc", "n")}

    def _component_limits(
        self, by_estimator: dict[str, Results], results: Results, spread: Spread
    ) -> Results:
        """They allow for the bias that the corrected estimators remove."""
        t = intervals.critical_value(self.confidence or 0, spread.dof)
        plain, corrected = by_estimator["traditional"], by_estimator["corrected"]
        found: Results = {}
        for name in ("rel", "res"):
            bias = np.maximum(plain[name] - corrected[name], 0)
            limits = for_summed_squares(plain[name], results[f"{name}_var"], bias, t)
            found |= limits_around(name, results[name], limits)
        return found
