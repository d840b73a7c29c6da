"""Comparing two forecast systems, and screening maps of p-values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbride.cases.alignment import as_dataarray
from xbride.cases.means import Values
from xbride.cases.options import checked_confidence, checked_estimators
from xbride.cases.request import Request
from xbride.cases.sample import Bins, Dims
from xbride.cases.terms import WHOLE_RANGE, MeansReader
from xbride.conventions.roles import ENSEMBLE_SIZE, find_pair, listed, require_dims
from xbride.conventions.units import units_of
from xbride.kernels.crps import ensemble_terms
from xbride.kernels.fair import fair_scores
from xbride.kernels.members import as_floats
from xbride.scores.crps import in_units
from xbride.scores.decomposition import bins_attrs, spelled_out, with_estimators
from xbride.scores.rps import by_threshold, cumulative
from xbride.statistics.comparison import (
    Comparison,
    ScoreComparison,
    benjamini_hochberg,
    sampling_noise,
)

SCORES = ("brier", "rps", "crps")


@spelled_out()
def compare(
    forecast: Any,
    reference: Any,
    observed: Any,
    dim: Dims = "time",
    *,
    score: str = "brier",
    bins: Bins = 10,
    estimator: str | Sequence[str] = "traditional",
    confidence: float | None = None,
    **options: Any,
) -> xr.Dataset:
    """Paired differences of two forecasts, on the cases that both have.

    A negative `brier_diff` or `rel_diff`, or a positive `res_diff` or `skill`, favours `forecast`.
    The p-values are two-sided. For independent cases `brier_diff_pvalue` is the Diebold-Mariano
    test with the correction of Harvey, Leybourne and Newbold. The tests of `rel_diff` and
    `res_diff` take the corrected estimates and a jackknife, whichever `estimator` is reported.

    Args:
        forecast: Probabilities; or the Dataset from `events`, which knows each case's members.
        reference: The probabilities to beat. A number or a map serves as a climatology.
        observed: Outcomes.
        dim: The dimensions of the cases. This and the options not listed are as in `decompose`.
        score: `"brier"`; `"rps"`, over thresholds or categories; or `"crps"`, for which the three
            are members, members and observed values.
        ensemble_size: The forecast's, or a tuple of both systems'. By default that of `events`.

    Returns:
        `brier_diff`, `rel_diff`, `res_diff` (forecast minus reference) and `skill`
        (1 - brier / reference's brier), each with `_var` and `_pvalue`; and `n`. For the other
        scores, `rps_diff` or `crps_diff`, and `skill`. Where the ensemble sizes are known, also
        `<score>_fair_diff` and `skill_fair`, which do not favour the larger ensemble.

    Examples:
        >>> import xbride
        >>> result = xbride.compare([0.1, 0.2, 0.9, 0.8], 0.5, [0, 0, 1, 1])
        >>> round(float(result.brier_diff), 3), round(float(result.skill), 3)
        (-0.225, 0.9)
    """
    if score not in SCORES:
        raise ValueError(f"score={score!r} is unknown. Use one of {listed(SCORES)}.")
    if isinstance(observed, xr.Dataset) and "observed" in observed:
        observed = observed["observed"]
    systems, sizes, assumed = _systems(forecast, reference, options.pop("ensemble_size", None))
    attrs: dict[str, Any] = {"confidence": checked_confidence(confidence), "score": score}
    if score == "crps":
        request = Request.of_members(systems, as_dataarray(observed, "observed", dim), dim, options)
        compute = request.reading(_CrpsTerms, counts=(2, 2))
        attrs["members"] = [
            p.sizes[d]
            for (p, _), d in zip(request.sample.pairs, request.sample.member_dims, strict=True)
        ]
        result = compute.run(
            compute.estimator(WHOLE_RANGE, ScoreComparison(score, confidence), from_sums=False),
            "comparison",
            attrs,
        )
        return in_units(result, units_of(systems["forecast"]))

    _require_one_event(*systems.values(), observed)
    if score == "rps":
        along, (systems["forecast"], systems["reference"], observed) = cumulative(
            [*systems.values(), observed], None
        )
    request = Request.of(systems, observed, dim, options | {"ensemble_size": sizes[0]}, fair=True)
    theirs = Request.of(
        {"reference": systems["reference"]}, observed, dim, {"ensemble_size": sizes[1]}, fair=True
    ).sample
    fixed = (
        request.sample.dims[-1] not in request.sample.pairs[1][0].dims
    )  # a climatology has no noise
    known = request.sample.ensemble_sizes + (
        theirs.ensemble_sizes or (xr.Variable((), np.inf),) * fixed
    )
    fair = len(known) == 2
    sample = replace(request.sample, ensemble_sizes=known if fair else ())
    attrs["members"] = (
        [sample.members, theirs.members] if sample.members and theirs.members else None
    )
    if score == "rps":
        request = replace(request, sample=by_threshold(sample, along))
        request = request.reading(_ScoreTerms, counts=(2, 4)[: 1 + fair], assumed=assumed)
        return request.run(
            request.estimator(WHOLE_RANGE, ScoreComparison(score, confidence), from_sums=False),
            "comparison",
            attrs,
        )
    request = replace(request, sample=sample).reading(
        _ScoreTerms, counts=(4,) * fair, binned=2, assumed=assumed
    )
    edges, statistic = sample.edges(bins), Comparison(checked_estimators(estimator), confidence)
    result = request.run(
        request.estimator(edges, statistic, from_sums=False),
        "comparison",
        bins_attrs(edges) | attrs,
    )
    return with_estimators(result, estimator)


def _systems(
    forecast: Any, reference: Any, given: Any
) -> tuple[dict[str, Any], list[Any], tuple[bool, ...]]:
    """The two forecasts, their ensemble sizes, and whether each is only a full ensemble's."""
    both = isinstance(given, tuple) and len(given) == 2
    systems, sizes, assumed = {}, [], []
    for role, data, size in zip(
        ("forecast", "reference"),
        (forecast, reference),
        given if both else (given, None),
        strict=True,
    ):
        if isinstance(data, xr.Dataset) and "forecast" in data:
            data, size = data["forecast"], data.get(ENSEMBLE_SIZE) if size is None else size
        elif isinstance(data, xr.Dataset):
            data = find_pair(data, None, None)[0]
        full = getattr(data, "attrs", {}).get("members")
        systems[role] = data
        assumed.append(size is None and full is not None)
        sizes.append(full if size is None else size)
    if sizes[1] is None and not both and len({np.shape(own) for own in systems.values()}) == 1:
        sizes[1] = given
    return systems, sizes, tuple(assumed)


def _require_one_event(*arrays: Any) -> None:
    """Each system may have its own climatology or field of thresholds, and its own units."""
    events = [str(own.attrs["event"]) for own in arrays if "event" in getattr(own, "attrs", {})]
    kinds = [
        re.sub(r" \(climatology .*|(?<=field) .*|(?<=threshold) (?!field).*", "", text)
        for text in events
    ]
    for text, kind in zip(events, kinds, strict=True):
        if kind.split()[:2] != kinds[0].split()[:2] or ("quantile" in kind and kind != kinds[0]):
            raise ValueError(
                f"The inputs are of different events, {events[0]!r} and {text!r}. Make both "
                "systems' probabilities with the same options."
            )


@dataclass(frozen=True)
class _ScoreTerms(MeansReader):
    """The two systems' scores, each summed over its half of the pairs."""

    assumed: tuple[bool, ...] = ()

    def terms(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[Any]:
        forecasts, half = self.forecasts(edges, blocks), len(self.pairs) // 2
        terms: list[Any] = list(forecasts)
        if not self.binned:
            for term in forecasts:
                self.table(term, None, blocks)  # for its checks
            errors = [(term.p.astype(float) - term.y) ** 2 for term in forecasts]
            terms = [Values.of(sum(errors[:half]), sum(errors[half:]))]  # type: ignore[arg-type]
        if self.fair:
            sizes = [self.members(blocks, i) for i in range(len(forecasts))]
            fair = [
                fair_scores(t.p, t.y, self.fair_size(blocks, i)) for i, t in enumerate(forecasts)
            ]
            # A probability that is no k/M shows that members were missing, and how many is unknown.
            counts = [
                t.p * n
                for i, (t, n) in enumerate(zip(forecasts, sizes, strict=True))
                if self.assumed[i // half]
            ]
            odd = sum((np.abs(k - np.round(k)) > 1e-3 for k in counts), np.zeros(()))
            noise = sum(
                sampling_noise(
                    forecasts[i].y,
                    (forecasts[i].p, sizes[i]),
                    (forecasts[i + half].p, sizes[i + half]),
                )
                for i in range(half)
            )
            terms.append(Values.of(sum(fair[:half]), sum(fair[half:]), odd, noise))  # type: ignore[arg-type]
        return terms


@dataclass(frozen=True)
class _CrpsTerms(MeansReader):
    def terms(self, edges: np.ndarray, blocks: Sequence[np.ndarray]) -> list[Values]:
        own, other = (ensemble_terms(as_floats(blocks[i]), blocks[i + 1])[0] for i in (0, 2))
        return [Values.of(own[..., i], other[..., i]) for i in (0, 1)]


def fdr(pvalues: Any, alpha: float = 0.05, *, dim: Dims | None = None) -> Any:
    """Where p-values stay significant under control of the false discovery rate.

    The procedure is Benjamini and Hochberg's. A NaN counts as no test, and gives False.

    Args:
        pvalues: A DataArray, or a plain array.
        alpha: The share of false discoveries to allow.
        dim: The dimensions that make one family of tests. By default all do.

    Examples:
        >>> import xbride
        >>> xbride.fdr([0.001, 0.04, float("nan"), 0.6]).tolist()
        [True, False, False, False]
    """
    if not 0 < alpha < 1:
        raise ValueError(f"alpha={alpha!r} must lie between 0 and 1. For 5%, pass alpha=0.05.")
    if isinstance(pvalues, xr.Dataset):
        raise TypeError(
            "pvalues is a Dataset. Pass one variable, such as result.brier_diff_pvalue."
        )
    if not isinstance(pvalues, xr.DataArray):
        return fdr(xr.DataArray(np.asarray(pvalues, dtype=float)), alpha, dim=dim).values
    dims = list(pvalues.dims) if dim is None else require_dims([pvalues], dim)
    mask = xr.apply_ufunc(
        partial(benjamini_hochberg, alpha=alpha, axes=len(dims)),
        pvalues if pvalues.chunks is None else pvalues.chunk(dict.fromkeys(dims, -1)),
        input_core_dims=[dims],
        output_core_dims=[dims],
        dask="parallelized",
        output_dtypes=[bool],
    )
    mask.attrs = {"long_name": f"significant at a false discovery rate of {alpha:g}"}
    return mask.transpose(*pvalues.dims).rename("significant")
