"""Two allowances for the climate, each of which wraps a statistic.

One measures skill against each stratum's own climate (Hamill and Juras 2006). The other allows for
thresholds that are quantiles of the verified cases.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xbride.statistics.means import each_mean, means
from xbride.statistics.pinning import Pins
from xbride.statistics.statistic import (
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

    def pinned(self, pins: list[Pins]) -> "AgainstClimate":
        return replace(self, inner=self.inner.pinned(pins))

    def series(self, tables: Tables) -> list[str]:
        return ["unc_climate"] * 2 + self.inner.series(tables[:-1])

    def influence(self, tables: Tables) -> list[np.ndarray]:
        own = [*[None] * len(tables[:-1]), each_mean(tables[-1])]
        return side_by_side([own, [*self.inner.influence(tables[:-1]), None]], tables)

    def finalize(self, tables: Tables, spread: Spread | None) -> Results:
        spread = second_pass(spread)
        results = self.inner.finalize(tables[:-1], spread.of(slice(2, None)))
        name, place = self.series(tables)[2], 2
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
