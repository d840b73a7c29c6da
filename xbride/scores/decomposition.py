"""The Brier score and its components over labelled arrays."""

import inspect
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xbride._engine.memory import guarded
from xbride._engine.plans import Plan
from xbride._engine.running import carried_out
from xbride.inference.cases.alignment import Data
from xbride.inference.cases.call import Call
from xbride.inference.cases.groups import Compute
from xbride.inference.cases.labels import By
from xbride.inference.cases.options import (
    Estimators,
    Shared,
    Variance,
    Weights,
    checked_confidence,
    checked_estimators,
)
from xbride.inference.cases.readers import WHOLE_RANGE
from xbride.inference.cases.sample import Bins, Dims
from xbride.inference.climates.options import with_sample_quantiles
from xbride.inference.estimation import Estimation
from xbride.inference.recorded import Recorded, with_climate
from xbride.inference.statistics.decomposition import COMPONENTS, QUANTITIES, Decomposition
from xbride.inference.statistics.estimates import Estimate, mean_error
from xbride.inference.statistics.statistic import Statistic, Tables
from xbride.scores import fitted_bins
from xbride.scores.defaults import Default, warn_if_misleading
from xbride.scores.score import Measure, Score, Terms

F = TypeVar("F", bound=Callable[..., Any])

_TRADITIONAL: Any = Default("traditional")
_INDEPENDENT: Any = Default("independent")
_OF_TRADITIONAL = (
    "The traditional rel and res assume many cases in each bin, and are too large otherwise. "
    "ds.bride.verify() gives corrected ones."
)


def decompose(
    forecast: Data,
    observed: Data,
    dim: Dims = "time",
    *,
    bins: Bins = 10,
    estimator: Estimators = _TRADITIONAL,
    variance: Variance = _INDEPENDENT,
    confidence: float | None = None,
    climate_by: By = None,
    estimated_thresholds: bool = False,
    weights: Weights = None,
    by: By = None,
    independent_dim: Hashable | None = None,
    ensemble_size: Data | None = None,
    bandwidth: int | None = None,
    block_length: int | None = None,
    replicates: int = 1000,
    seed: int = 0,
) -> xr.Dataset:
    """The Brier score, reliability, resolution and uncertainty, with sampling variances.

    `brier = rel - res + unc + wbv - wbc`. With N cases, and in each bin A cases, the mean
    probability p and the observed frequency f, and with the base rate π:

        rel = Σ A (p - f)² / N      res = Σ A (f - π)² / N      unc = π (1 - π)

    `wbv` and `wbc` are what the probabilities vary within the bins.

    The defaults give the numbers of the paper, which assume many independent cases. Where values in
    memory show otherwise, there is one warning, unless `variance` or `estimator` is named; `verify`
    chooses both to suit the data. A pair with a NaN is dropped at that point. Dask input stays
    lazy.

    Args:
        forecast: Probabilities in [0, 1], or with the units `%`: a DataArray, or a 1-D array,
            list or Series.
        observed: Outcomes that are 0, 1 or NaN, on the same labels.
        dim: The dimension of the cases. Several are pooled.
        bins: A number of equal bins, or their edges; they are `[0, e₁], (e₁, e₂], …`. Or
            `"members"`, one for each k/M. `"auto"`, `"kernel"` and `"isotonic"` are fitted at
            each point, and give no variance for `rel` and `res`; only `"isotonic"` gives them
            an interval.
        estimator: `"traditional"`, `"corrected"` for bias, or `"bounded"`, which corrects as far
            as each component's range allows. A list adds an `estimator` dimension.
        variance: `"independent"`, `"serial"` (a long-run variance, for persistent weather) or
            `"bootstrap"` (blocks of time).
        confidence: A level such as 0.95. Adds `<name>_lower`, `<name>_upper` and `rel_pvalue`,
            which flags even a perfect ensemble in a long record: test those with `ranks`.
        climate_by: Strata with a climate of their own, such as `"valid_time.month"`, a map of
            regions, or pooled dimensions by name; `[]` is one stratum. Adds `unc_climate`, the
            score of a climate of other years, and against it `bss_climate` and, for ensembles,
            `bss_fair_climate`.
        estimated_thresholds: Allow in the variances for quantiles taken from the same cases.
        weights: Relative weights of the cases: a DataArray or a name; `"area"`, for the cells of
            any grid; `"coslat"`; or `"equal"`.
        by: Groups, as `"time.season"`, a DataArray of labels, or a list of these.
        independent_dim: Of several dimensions, the one whose steps are the units of the variance.
            By default the time-like one, else the first.
        ensemble_size: The members behind each probability. Adds `brier_fair`.
        bandwidth: For `"serial"`, the number of cosines. Fewer allow for longer memory.
        block_length: For `"bootstrap"`, the steps in a block.
        replicates: For `"bootstrap"`, the number of resamples.
        seed: For `"bootstrap"`, the seed of the resamples.

    Returns:
        `rel`, `res`, `unc`, `brier` and `bss`, each with `<name>_var`; `wbv`, `wbc`,
        `base_rate` and `n`.

    References:
        Siegert (2013), Variance estimation for Brier Score decomposition. Murphy (1973) has the
        components, and Ferro and Fricker (2012) their correction.

    Examples:
        >>> import xbride
        >>> result = xbride.decompose([0.1, 0.1, 0.8, 0.8], [0, 0, 1, 0])
        >>> [round(float(result[name]), 4) for name in ("brier", "rel", "res", "unc")]
        [0.175, 0.05, 0.0625, 0.1875]
    """
    options = Shared(
        variance=variance,
        weights=weights,
        by=by,
        independent_dim=independent_dim,
        ensemble_size=ensemble_size,
        bandwidth=bandwidth,
        block_length=block_length,
        replicates=replicates,
        seed=seed,
    )
    return decomposed(
        Call(forecast, observed, dim, options),
        bins=bins,
        estimator=estimator,
        confidence=confidence,
        climate_by=climate_by,
        estimated_thresholds=estimated_thresholds,
    )


def decomposed(call: Call, *, estimator: Estimators = _TRADITIONAL, **options: Any) -> xr.Dataset:
    """Carry out the `plan`, and warn if a default misleads."""
    result = carried_out(plan(call, estimator=estimator, **options))
    warn_if_misleading(call, result, call.options.get("variance", _INDEPENDENT), estimator)
    return result


def plan(
    call: Call,
    *,
    bins: Bins = 10,
    estimator: Estimators = "traditional",
    confidence: float | None = None,
    climate_by: By | Recorded = None,
    estimated_thresholds: bool = False,
    also_corrected: bool = False,
    component_limits: bool = True,
) -> Plan[xr.Dataset]:
    """Plan `decompose`. The last two options are as in `Decomposition`."""
    method = bins if isinstance(bins, str) and bins in fitted_bins.METHODS else None
    plain = Decomposition(
        checked_estimators(estimator),
        checked_confidence(confidence),
        also_corrected and not method,
        component_limits,
    )
    request, with_skill, climates = with_climate(
        call.of_probabilities(fair=True), plain, climate_by, "brier", "bss"
    )
    statistic: Statistic = with_skill
    if estimated_thresholds or plain.corrects:
        statistic = with_sample_quantiles(request, with_skill, call, estimated_thresholds)
    edges = WHOLE_RANGE if method else request.sample.edges(bins, also=fitted_bins.METHODS)
    compute: Compute = Estimation(
        statistic, request.dependence, edges, climates=climates, from_sums=not estimated_thresholds
    )
    if method:
        compute = fitted_bins.decomposer(method, plain, request.dependence, compute)
        attrs: dict[str, Any] = {"bins": method, "comment": fitted_bins.NO_VARIANCE}
    else:
        attrs = bins_attrs(edges)
    attrs |= {"confidence": confidence, "estimated_thresholds": estimated_thresholds or None}
    result = request.result(compute, "decomposition", BRIER.quantities, attrs)
    return result.map(partial(with_estimators, estimator=estimator))


def terms(call: Call, *, bins: Bins = 10) -> Terms:
    request = call.of_probabilities(fair=True)
    edges = request.sample.edges(bins)
    return Terms(request, edges, attrs=bins_attrs(edges))


def _brier(statistic: Statistic, tables: Tables) -> Estimate:
    return mean_error(tables, [0], power=2)


def _fair_brier(statistic: Statistic, tables: Tables) -> Estimate:
    return mean_error(tables, [1], power=1)


BRIER = Score(
    name="brier",
    of_events=True,
    quantities=QUANTITIES | fitted_bins.QUANTITIES,
    terms=terms,
    statistic=lambda given: Decomposition(given.estimators, given.confidence, given.also_corrected),
    measures=(Measure("brier", "Brier", _brier, fair=_fair_brier, largest=1),),
    tables=("brier", "brier_fair"),
    details=("base_rate",),
    mapped=COMPONENTS,
    skill="bss",
    components=("rel_corrected", "res_corrected", "unc_corrected"),
    planner=plan,
)


def bins_attrs(edges: np.ndarray) -> dict[str, Any]:
    """How a result records the bins."""
    return {"bins": edges.size - 1, "bin_edges": edges.tolist()}


def with_estimators(result: xr.Dataset, estimator: str | Sequence[str]) -> xr.Dataset:
    """Record the estimators. A list, even of one, is a leading dimension of all but `n`."""
    names = checked_estimators(estimator)
    result.attrs["estimator"] = " ".join(names)
    if "traditional" in names:
        result.attrs["estimator_assumes"] = _OF_TRADITIONAL
    if isinstance(estimator, str):
        return result
    variables = {
        name: variable.set_dims(["estimator", *(d for d in variable.dims if d != "estimator")])
        for name, variable in result.data_vars.variables.items()
        if name != "n"
    }
    return guarded(result.assign(variables).assign_coords(estimator=list(names)))


def spelled_out(*more: str, others: Sequence[str] = ()) -> Callable[[F], F]:
    """Show `help` and tab completion the options behind `**options`, with their defaults.

    They are the shared ones, `more` of those of `decompose`, and `others` that default to None.
    """
    known = dict(inspect.signature(decompose).parameters)
    for name in ("forecast", "observed", *others):
        known[name] = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)

    def decorate(method: F) -> F:
        signature = inspect.signature(method)
        *named, _ = signature.parameters.values()
        options = [
            known[name]
            for name in dict.fromkeys([*more, *others, *Shared.__annotations__])
            if name not in signature.parameters
        ]
        method.__signature__ = signature.replace(parameters=named + options)  # type: ignore[attr-defined]
        return method

    return decorate
