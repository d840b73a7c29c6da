"""Comparing two forecast systems. The formulas are in the two `differences.py`."""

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
from xbride.events.options import Quantiles, Threshold
from xbride.forecasts.finding import DISTRIBUTION
from xbride.passes.estimation import Estimation
from xbride.scores.decomposition import bins_attrs, spelled_out, with_estimators
from xbride.scores.differences import QUANTITIES, Comparison, ScoreComparison, ScoreTerms
from xbride.scores.extremes import within_limits
from xbride.scores.quantile_score import level_coords, levels_to_score
from xbride.scores.rps import by_threshold, cumulative
from xbride.scores.value_differences import (
    CrpsTerms,
    ErrorComparison,
    ErrorTerms,
    QuantileComparison,
    QuantileTerms,
)
from xbride.statistics.statistic import Statistic

Score = Literal["brier", "rps", "crps", "errors", "quantile_score"]
SCORES = get_args(Score)
OF_EVENTS = ("brier", "rps")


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
    above: Threshold | None = None,
    below: Threshold | None = None,
    levels: Quantiles | None = None,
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
        score: `"brier"`; `"rps"`, over thresholds or categories; or `"crps"`, `"errors"` or
            `"quantile_score"`, which take forecasts of any kind and observed values.
        above: As in `ds.bride.crps`, like `below`.
        levels: As in `ds.bride.quantile_score`. By default those that both systems have.
        ensemble_size: The forecast's, or a tuple of both systems'. By default that of `events`.

    Returns:
        `brier_diff`, `rel_diff`, `res_diff` (forecast minus reference) and `skill`
        (1 - brier / reference's brier), each with `_var` and `_pvalue`; and `n`. For the other
        scores, `skill` and `rps_diff`; `crps_diff`; `rmse_diff` and `mae_diff`, with the skill of
        the squared errors; or `interval_score_diff` and `quantile_score_diff`. Where the ensemble
        sizes are known, the Brier score, RPS, CRPS and RMSE also have `<score>_fair_diff` and
        `skill_fair`, which do not favour the larger ensemble.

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
        above=above,
        below=below,
        levels=levels,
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
    above: Threshold | None = None,
    below: Threshold | None = None,
    levels: Quantiles | None = None,
    **options: Any,
) -> Plan[xr.Dataset]:
    """See `compare`."""
    if score not in SCORES:
        raise ValueError(f"score={score!r} is unknown. Use one of {listed(SCORES)}.")
    if isinstance(observed, xr.Dataset) and "observed" in observed:
        observed = observed["observed"]
    systems = _Systems.of(forecast, reference, options.pop("ensemble_size", None))
    attrs: dict[str, object] = {"confidence": checked_confidence(confidence), "score": score}
    for name, value, owner in (
        ("above", above, "crps"),
        ("below", below, "crps"),
        ("levels", levels, "quantile_score"),
    ):
        if value is not None and score != owner:
            raise ValueError(f"{name}= has no effect here. It needs score={owner!r}.")
    if score not in OF_EVENTS:
        request = Request.of_values(systems.forecasts, observed, dim, options)
        attrs["members"] = [distribution.size for distribution in request.sample.distributions]
    if score == "crps":
        request, limits = within_limits(request, above, below)
        request = request.reading(CrpsTerms, counts=(2, 2), limits=limits)
        return _of_means(request, ScoreComparison(score, confidence), attrs)
    if score == "errors":
        request = request.reading(ErrorTerms, counts=(2, 2, 2))
        return _of_means(request, ErrorComparison(confidence), attrs)
    if score == "quantile_score":
        chosen = levels_to_score(request.sample.distributions, levels)
        request = request.reading(QuantileTerms, counts=(2, len(chosen)), levels=chosen)
        return _of_means(request, QuantileComparison(confidence), attrs, level_coords(chosen))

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
) -> tuple[Request, list[int | None] | None]:
    """The request, with both ensemble sizes or with none; and the full ensembles' if known."""
    options = options | {"ensemble_size": systems.sizes[0]}
    request = Request.of(systems.forecasts, observed, dim, options, fair=True)
    reference = {"reference": systems.forecasts["reference"]}
    ours = request.sample
    theirs = Request.of(
        reference, observed, dim, {"ensemble_size": systems.sizes[1]}, fair=True
    ).sample

    our_sizes = ours.ensemble_sizes
    their_sizes = theirs.ensemble_sizes
    noiseless = (xr.Variable((), np.inf),)
    our_kind, their_kind = (getattr(f, "attrs", {}) for f in systems.forecasts.values())
    is_climatology = ours.dims[-1] not in ours.pairs[1][0].dims
    if their_sizes and not our_sizes and DISTRIBUTION in our_kind:
        our_sizes = noiseless
    if not their_sizes and (is_climatology or DISTRIBUTION in their_kind):
        their_sizes = noiseless
    sizes = our_sizes + their_sizes if our_sizes and their_sizes else ()
    members = [
        0 if DISTRIBUTION in kind else sample.members
        for kind, sample in ((our_kind, ours), (their_kind, theirs))
    ]
    request = replace(request, sample=replace(ours, ensemble_sizes=sizes))
    return request, None if None in members else members


def _of_means(
    request: Request,
    statistic: Statistic,
    attrs: dict[str, object],
    coords: dict[str, Any] | None = None,
) -> Plan[xr.Dataset]:
    estimation = Estimation(
        statistic, request.dependence, WHOLE_RANGE, extra_dim="quantile", from_sums=False
    )
    return request.result(estimation, "comparison", QUANTITIES, attrs, coords)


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
