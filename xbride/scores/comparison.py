"""Comparing two forecast systems. The formulas are in `differences.py`."""

import re
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Unpack, get_args

import numpy as np
import xarray as xr

from xbride.cases.alignment import Data
from xbride.cases.options import Estimators, Shared, checked_confidence, checked_estimators
from xbride.cases.readers import WHOLE_RANGE
from xbride.cases.request import Request
from xbride.cases.sample import Bins, Dims
from xbride.conventions.roles import ENSEMBLE_SIZE, find_pair, listed
from xbride.engine.plans import Plan, carried_out
from xbride.passes.estimation import Estimation
from xbride.scores.decomposition import bins_attrs, spelled_out, with_estimators
from xbride.scores.differences import QUANTITIES, Comparison, CrpsTerms, ScoreComparison, ScoreTerms
from xbride.scores.rps import by_threshold, cumulative

Score = Literal["brier", "rps", "crps"]
SCORES = get_args(Score)


@spelled_out()
def compare(
    forecast: Data | xr.Dataset,
    reference: Data | xr.Dataset,
    observed: Data | xr.Dataset,
    dim: Dims = "time",
    *,
    score: Score = "brier",
    bins: Bins = 10,
    estimator: Estimators = "traditional",
    confidence: float | None = None,
    **options: Unpack[Shared],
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
    comparison = plan(
        forecast,
        reference,
        observed,
        dim,
        score=score,
        bins=bins,
        estimator=estimator,
        confidence=confidence,
        **options,
    )
    return carried_out(comparison)


def plan(
    forecast: Data | xr.Dataset,
    reference: Data | xr.Dataset,
    observed: Data | xr.Dataset,
    dim: Dims,
    *,
    score: Score = "brier",
    bins: Bins = 10,
    estimator: Estimators = "traditional",
    confidence: float | None = None,
    **options: Any,
) -> Plan[xr.Dataset]:
    """See `compare`."""
    if score not in SCORES:
        raise ValueError(f"score={score!r} is unknown. Use one of {listed(SCORES)}.")
    if isinstance(observed, xr.Dataset) and "observed" in observed:
        observed = observed["observed"]
    systems = _Systems.of(forecast, reference, options.pop("ensemble_size", None))
    attrs: dict[str, object] = {"confidence": checked_confidence(confidence), "score": score}
    if score == "crps":
        request = Request.of_members(systems.forecasts, observed, dim, options)
        request = request.reading(CrpsTerms, counts=(2, 2))
        attrs["members"] = request.sample.ensemble_lengths
        return _of_means(request, ScoreComparison(score, confidence), attrs)

    _require_one_event(*systems.forecasts.values(), observed)
    if score == "rps":
        along, (*forecasts, observed) = cumulative([*systems.forecasts.values(), observed], None)
        systems = replace(systems, forecasts=dict(zip(systems.forecasts, forecasts, strict=True)))
    request, attrs["members"] = _of_probabilities(systems, observed, dim, options)
    fair_counts = (4,) if request.sample.ensemble_sizes else ()
    if score == "rps":
        request = replace(request, sample=by_threshold(request.sample, along))
        request = request.reading(ScoreTerms, counts=(2, *fair_counts), assumed=systems.assumed)
        return _of_means(request, ScoreComparison(score, confidence), attrs)

    request = request.reading(ScoreTerms, counts=fair_counts, binned=2, assumed=systems.assumed)
    edges = request.sample.edges(bins)
    statistic = Comparison(checked_estimators(estimator), confidence)
    estimation = Estimation(statistic, request.dependence, edges, from_sums=False)
    result = request.result(estimation, "comparison", QUANTITIES, bins_attrs(edges) | attrs)
    return result.map(partial(with_estimators, estimator=estimator))


@dataclass(frozen=True)
class _Systems:
    """The two forecasts, their ensemble sizes, and whether each is only a full ensemble's."""

    forecasts: dict[str, Any]
    sizes: list[Any]
    assumed: tuple[bool, ...]

    @classmethod
    def of(cls, forecast: Any, reference: Any, ensemble_size: Any) -> "_Systems":
        for_both = isinstance(ensemble_size, tuple) and len(ensemble_size) == 2
        given = ensemble_size if for_both else (ensemble_size, None)
        forecasts = {"forecast": forecast, "reference": reference}
        sizes = []
        assumed = []
        for (role, data), size in zip(forecasts.items(), given, strict=True):
            if isinstance(data, xr.Dataset) and "forecast" in data:
                forecasts[role] = data["forecast"]
                size = data.get(ENSEMBLE_SIZE) if size is None else size
            elif isinstance(data, xr.Dataset):
                forecasts[role], _ = find_pair(data, None, None)
            full = getattr(forecasts[role], "attrs", {}).get("members")
            assumed.append(size is None and full is not None)
            sizes.append(full if size is None else size)
        alike = np.shape(forecasts["forecast"]) == np.shape(forecasts["reference"])
        if sizes[1] is None and not for_both and alike:
            sizes[1] = ensemble_size
        return cls(forecasts, sizes, tuple(assumed))


def _of_probabilities(
    systems: _Systems, observed: Data, dim: Dims, options: dict[str, Any]
) -> tuple[Request, list[int] | None]:
    """The request, with both ensemble sizes or with none; and the full ensembles' if known."""
    options = options | {"ensemble_size": systems.sizes[0]}
    request = Request.of(systems.forecasts, observed, dim, options, fair=True)
    reference = {"reference": systems.forecasts["reference"]}
    ours = request.sample
    theirs = Request.of(
        reference, observed, dim, {"ensemble_size": systems.sizes[1]}, fair=True
    ).sample

    their_sizes = theirs.ensemble_sizes
    if not their_sizes and ours.dims[-1] not in ours.pairs[1][0].dims:
        their_sizes = (xr.Variable((), np.inf),)  # a climatology has no noise
    sizes = ours.ensemble_sizes + their_sizes if ours.ensemble_sizes and their_sizes else ()
    members = [ours.members, theirs.members] if ours.members and theirs.members else None
    return replace(request, sample=replace(ours, ensemble_sizes=sizes)), members


def _of_means(
    request: Request, statistic: ScoreComparison, attrs: dict[str, object]
) -> Plan[xr.Dataset]:
    estimation = Estimation(statistic, request.dependence, WHOLE_RANGE, from_sums=False)
    return request.result(estimation, "comparison", QUANTITIES, attrs)


def _require_one_event(*arrays: Data) -> None:
    """Each system may have its own climatology or field of thresholds, and its own units."""
    events = [
        str(array.attrs["event"])
        for array in arrays
        if isinstance(array, xr.DataArray) and "event" in array.attrs
    ]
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
