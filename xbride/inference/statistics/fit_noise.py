"""The variance that a calibration's fit adds to a held-out score, beyond what ψ shows.

Two folds each lie in the other's fit, so their scores err together (Bengio and Grandvalet 2004). ψ
counts each such pair once where it should count twice. That matters when there is little else to
err, as in the skill of a forecast that knows nothing.

A case's *optimism* is how much smaller its error would be, had its fold been in the fit.
With K folds, the missing variance is about K/2 times that of the mean optimism.
"""

from dataclasses import dataclass

import numpy as np

from xbride.inference.statistics.dependence import SamplingVariance
from xbride.inference.statistics.means import each_mean, means
from xbride.inference.statistics.statistic import Results, Tables, second_pass

ERROR, OPTIMISM = range(2)  # the means in its table; the optimism is times the root of K/2


@dataclass(frozen=True)
class FitNoise:
    """Gives `of_fit`, the variance over the squared score, which is much the same for any score."""

    def influence(self, tables: Tables) -> list[np.ndarray]:
        return [each_mean(tables[0])[..., [OPTIMISM]]]

    def finalize(self, tables: Tables, sampling: SamplingVariance | None) -> Results:
        relative = second_pass(sampling).variance[..., 0] / means(tables[0])[..., ERROR] ** 2
        return {"of_fit": np.where(np.isfinite(relative), relative, 0)}
