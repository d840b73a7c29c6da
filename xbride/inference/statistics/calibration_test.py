"""A test of the hypothesis that a forecast is calibrated, E(y | p) = p.

REL is the sum over bins of squared residuals r = Σw(y - p)/√(A·N). Under the hypothesis these have
mean zero, so REL's first-order variance does not apply. A scaled χ² or F with REL's mean and
variance under the hypothesis gives the p-value (Satterthwaite's approximation).
"""

import numpy as np

from xbride._kernels.influence import total_weight
from xbride._kernels.sums import ERROR, ERROR2, WEIGHT, of_both_outcomes


def pvalue_of_independent_cases(table: np.ndarray, rel: np.ndarray) -> np.ndarray:
    """From an unweighted table: the forecasts themselves give each residual's moments."""
    from scipy.special import chdtrc

    count = np.maximum(of_both_outcomes(table, WEIGHT), 1)
    noise = np.maximum((table[..., ERROR] - table[..., ERROR2]).sum(-1), 0)  # Σp(1 - p)
    cumulant = noise * (1 - 6 * noise / count)
    mean = (noise / count).sum(-1)
    variance = ((2 * noise**2 + cumulant) / count**2).sum(-1)
    n = total_weight(table)
    scale = np.maximum(variance, 1e-12 * mean) / (2 * mean)
    pvalue = np.where(mean > 0, chdtrc(mean / scale, n * rel / scale), rel == 0)
    return np.where(n > 1, pvalue, np.nan)


def residual_influence(table: np.ndarray) -> np.ndarray:
    """One series for each bin, whose sum is that bin's residual."""
    weight = of_both_outcomes(table, WEIGHT)
    scale = np.where(weight > 0, 1 / np.sqrt(weight * total_weight(table)[..., None]), 0)
    bins = np.arange(weight.shape[-1])
    influence = np.zeros((*table.shape[:-1], 3, bins.size))
    influence[..., bins, 0, 1, bins] = -scale
    influence[..., bins, 1, 1, bins] = scale
    return influence


def pvalue_of_residuals(covariance: np.ndarray, dof: np.ndarray, rel: np.ndarray) -> np.ndarray:
    """From the residuals' estimated covariance, for weighted, pooled or persistent cases."""
    from scipy.special import fdtrc

    trace = np.einsum("...ii->...", covariance) * (1 + 1 / dof)
    squares = np.einsum("...ij,...ij->...", covariance, covariance) * (1 + 1 / dof) ** 2
    # trace²/squares counts the independent residuals; this form removes its Wishart bias.
    naive = trace**2 / squares
    freedom = ((dof + 1) * naive - 2) / np.maximum(dof - naive, 1e-9)
    freedom = np.clip(freedom, 1, covariance.shape[-1])
    pvalue = fdtrc(freedom, freedom * dof, rel / trace)
    return np.where(trace == 0, rel == 0, pvalue)
