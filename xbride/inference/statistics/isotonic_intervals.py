"""Intervals for the isotonic REL and RES, whose bias has no formula.

Both compare a score with that of the best monotone recalibration. One fitted to the same cases
scores too well, and one fitted to other cases too badly. So the truth lies between the two.
"""

import numpy as np

from xbride._kernels.isotonic import recalibrated
from xbride._kernels.roc import rank_cases
from xbride.inference.statistics.dependence import Projection, gram
from xbride.inference.statistics.intervals import critical_value
from xbride.inference.statistics.statistic import Results

FOLDS = 5  # runs of steps, each recalibrated by the others
LIMITS = ("rel_lower", "rel_upper", "res_lower", "res_upper")


def isotonic_limits(
    p: np.ndarray,
    y: np.ndarray,
    w: np.ndarray | None,
    ranks: np.ndarray,
    projection: Projection,
    confidence: float,
) -> Results:
    """From (..., pooled, step) blocks. `ranks` are the steps' places in time."""
    cases = rank_cases(p, y, w)
    folds = np.broadcast_to(ranks * FOLDS // max(ranks.size, 1), p.shape[-2:]).ravel()
    held_out = np.empty(cases.p.shape)
    for fold in range(FOLDS):
        held_out[..., folds == fold] = recalibrated(cases, folds, fold)[..., folds == fold]
    fitted = recalibrated(cases, folds, left_out=-1)

    shares = cases.w / cases.w.sum(-1, keepdims=True)
    base_rate = (shares * cases.y).sum(-1, keepdims=True)
    means = []
    series = []
    for forecast in (cases.p, base_rate):
        for best in (held_out, fitted):
            gain = (forecast - cases.y) ** 2 - (best - cases.y) ** 2
            means.append((shares * gain).sum(-1))
            series.append(shares * (gain - means[-1][..., None]))
    by_step = np.stack([psi.reshape(p.shape).sum(-2) for psi in (*series, shares)], -1)
    sampling = projection.sampling_variance(gram(projection.apply(by_step, projection.units)))

    t = critical_value(confidence, sampling.dof)[..., None]
    # A sample whose cases all gain alike shows no variance, though unseen ones could differ.
    unseen = t**2 * (shares**2).sum(-1, keepdims=True) / 4
    margins = t * np.sqrt(sampling.variance) + unseen
    limits = np.stack(means, -1) + margins * [-1, 1, -1, 1]
    return dict(
        zip(LIMITS, np.moveaxis(np.clip(limits, 0, [1, 1, 0.25, 0.25]), -1, 0), strict=True)
    )
