"""Warn where the values show that the paper's defaults mislead.

The defaults assume independent cases, and enough of them to fill the bins. Both are judged from a
few points of values that are in memory. `benchmarks/default_warning.py` measures how often it
warns.
"""

import math

import numpy as np
import xarray as xr

from xbride.inference.cases.call import Call
from xbride.inference.cases.sample import Sample
from xbride.meaning.conventions.messages import warn

MOST_POINTS = 32  # of the sample, which must cost little beside the decomposition itself
MOST_VALUES = 4000
MOST_STEPS = 1000
LEAST_CORRELATION = 0.2  # from one step to the next. Below it, 95% intervals cover about 93%
STANDARD_ERRORS = 4  # that the correlation must exceed, so that chance hardly ever warns
LARGEST_BIAS = 0.1  # of `rel` and `res`, as a share of `unc`
FEWEST_CASES = 10  # below which the values show nothing; for the bias, beyond one for each bin


class Default(str):
    """An option's value that the caller has not named."""


def warn_if_misleading(call: Call, result: xr.Dataset, variance: object, estimator: object) -> None:
    """Give at most one warning, about whichever of the two options is still a `Default`."""
    checks_variance = isinstance(variance, Default)
    checks_bias = isinstance(estimator, Default) and "bin_edges" in result.attrs
    if (
        not (checks_variance or checks_bias)
        or result["n"].chunks is not None
        or not result["n"].size
    ):
        return
    sample = call.of_probabilities().sample
    p, y = _some_series(sample)
    findings = []
    if checks_variance and (correlation := max(map(_persistence, [p - y, (p - y) ** 2]))):
        findings.append(
            f"The errors are correlated from one step of {sample.dims[-1]!r} to the next, by "
            f"{correlation:.2f}, so the variances and intervals are too small: they assume "
            "independent cases. Name variance='serial', or variance='independent' to keep them."
        )
    cases = _usual_count(result["n"].values)
    if checks_bias and (bias := _bias(p, y, np.asarray(result.attrs["bin_edges"]), cases)):
        findings.append(
            f"With {cases:.0f} cases at a point, sampling noise alone adds about {bias:.2g} to rel "
            "and res. Name estimator='corrected', or estimator='traditional' to keep the paper's."
        )
    if findings:
        warn(" ".join([*findings, "ds.bride.verify() chooses what suits the data."]))


def _some_series(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Return probabilities and outcomes as (point, step), in order of time, with the same gaps."""
    step = sample.dims[-1]
    sizes = {dim: size for dim, size in sample.sizes.items() if dim != step}
    steps = np.argsort(sample.ranks)[:MOST_STEPS]
    points = math.prod(sizes.values())
    wanted = min(points, MOST_POINTS, MOST_VALUES // max(steps.size, 1))
    chosen = np.random.default_rng(0).choice(points, wanted, replace=False)
    places = np.unravel_index(chosen, tuple(sizes.values()) or 1)
    index = {dim: at[:, None] for dim, at in zip(sizes, places, strict=False)} | {step: steps}
    sides = []
    for side, encoding in zip(sample.pairs[0], sample.encodings[0], strict=True):
        values = side.values[tuple(index[dim] for dim in side.dims)].astype(float)
        values = values / 100 if encoding.percent else values
        sides.append(np.broadcast_to(values, (chosen.size, steps.size)))
    p, y = sides
    missing = np.isnan(p + y)
    return np.where(missing, np.nan, p), np.where(missing, np.nan, y)


def _usual_count(counts: np.ndarray) -> float:
    some = counts.flat[:: max(1, counts.size // 1000)]
    return float(np.median(some[some > 0])) if some.any() else 0.0


def _persistence(series: np.ndarray) -> float:
    """Return the points' mean correlation from step to step, or 0 if it is slight or unproven.

    The points may depend on each other, so the standard error comes from the steps.
    """
    present = ~np.isnan(series)
    if not present.any():
        return 0.0
    counts = np.maximum(present.sum(-1, keepdims=True), 1)
    anomalies = np.nan_to_num(series - np.nansum(series, -1, keepdims=True) / counts)
    deviations = np.sqrt((anomalies**2).sum(-1, keepdims=True) / counts)
    varies = deviations[:, 0] > 1e-9
    standard = anomalies[varies] / deviations[varies]
    pairs = (present[varies, 1:] & present[varies, :-1]).sum(0)
    if np.count_nonzero(pairs) < FEWEST_CASES:
        return 0.0
    products = (standard[:, 1:] * standard[:, :-1]).sum(0)
    correlation = products.sum() / pairs.sum()
    error = max(np.linalg.norm(products - correlation * pairs), pairs.sum() ** 0.5) / pairs.sum()
    return (
        float(correlation) if correlation > max(LEAST_CORRELATION, STANDARD_ERRORS * error) else 0.0
    )


def _bias(p: np.ndarray, y: np.ndarray, edges: np.ndarray, cases: float) -> float:
    """Return what noise adds to `res` in so many `cases`, or 0 if that is slight or unknown.

    Each bin in use, but one, adds the variance of the outcomes within a bin, over the cases.
    """
    bins = edges.size - 1
    point, step = np.nonzero(~np.isnan(p))
    cell = point * bins + np.searchsorted(edges[1:-1], p[point, step])
    counts = np.bincount(cell, minlength=len(p) * bins).reshape(-1, bins)
    events = np.bincount(cell, y[point, step], len(p) * bins).reshape(-1, bins)
    spare = counts.sum() - np.count_nonzero(counts)
    if spare < FEWEST_CASES or not cases:
        return 0.0
    has_cases = counts.any(-1)
    totals = counts[has_cases].sum(-1)
    within = (events * (1 - events / np.maximum(counts, 1))).sum() / spare
    in_use = (1 - (1 - counts[has_cases] / totals[:, None]) ** cases).sum(-1).mean()
    rates = events[has_cases].sum(-1) / totals
    bias = (in_use - 1) * within / cases
    return float(bias) if bias > LARGEST_BIAS * np.mean(rates * (1 - rates)) else 0.0
