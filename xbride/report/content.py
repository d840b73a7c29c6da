"""What a report shows, and the choices behind it."""

import math
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import xarray as xr

from xbride.cases.call import Call
from xbride.cases.labels import By, as_list
from xbride.cases.options import Estimator, Weights
from xbride.cases.request import Request
from xbride.cases.sample import Bins, Dims
from xbride.climates.advice import suited_strata, suited_variance
from xbride.climates.options import unfit_for_estimated_thresholds
from xbride.conventions import roles
from xbride.conventions.doubts import VerificationWarning
from xbride.conventions.plane import Plane, is_level
from xbride.conventions.stations import areas, station_keys
from xbride.conventions.units import is_normal
from xbride.engine.plans import carried_out, computed_together, together
from xbride.report.remarks import remarks
from xbride.scores import comparison, decomposition, reliability

MOST_VALUES = 400_000  # points times leads and thresholds, which take about 35 bytes each
MOST_MARKERS = 20_000  # of points that lie on no grid, each of which the browser draws


@dataclass(frozen=True)
class Choices:
    """The options of `BrideDataset.report`; `more` go to every call."""

    dim: Dims | None
    regions: By
    bins: Bins
    estimator: Estimator | None
    variance: str | None
    confidence: float
    climate_by: By
    weights: Weights
    more: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Content:
    """`results` are "maps", "diagrams", "area" and with a reference "scorecard"."""

    results: dict[str, xr.Dataset]
    places: list[Hashable]
    facts: list[tuple[str, str]]
    notes: list[str]


def computed(
    cases: xr.Dataset,
    reference: xr.Dataset | None,
    choices: Choices,
    compute: Callable[[xr.Dataset], xr.Dataset],
    paired: xr.Dataset | None,
) -> Content:
    forecast = cases["forecast"]
    observed = cases["observed"]
    if roles.find_dim(forecast, roles.MEMBER) is not None or is_normal(forecast):
        raise ValueError(
            "A report is of events, not of members or values. Call ds.bride.events(...) first."
        )
    plane = Plane.of(cases)
    dims, places = _dims_and_places(cases, plane, choices.dim)

    estimator, error_bars, facts = _settings(cases, dims, choices, paired)
    climate: Any = suited_strata(cases, dims) if choices.climate_by is None else choices.climate_by
    climate = as_list(climate)
    request = Request.of({"forecast": forecast}, observed, dims, {})
    estimated_thresholds = unfit_for_estimated_thresholds(request, observed) is None
    if estimated_thresholds:
        facts += [("Thresholds", "The error bars allow for their being quantiles of these cases.")]
    facts.append(("Skill", _reference_in_words(climate, chosen=choices.climate_by is not None)))

    regular = plane is None or (len(places) == 2 and plane.x.ndim == 1)
    stride = _stride(cases, places, dims, regular)
    shown = cases.isel(dict.fromkeys(places, slice(None, None, stride)))
    weights = areas(cases) if choices.weights is None else choices.weights
    pooling: dict[str, Any] = error_bars | {"weights": weights if places else None}
    named = [stratum for stratum in climate if isinstance(stratum, str)]
    at_points = [c for c in climate if isinstance(c, str) or not set(c.dims) & set(places)]
    bins = 10 if math.prod(forecast.sizes[dim] for dim in dims) >= 100 else 5
    decomposed = partial(
        decomposition.plan,
        bins=choices.bins,
        estimator=estimator,
        estimated_thresholds=estimated_thresholds,
    )

    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", VerificationWarning)
        plans = {
            "maps": decomposed(Call.on(shown, dims, error_bars), climate_by=at_points),
            "diagrams": reliability.plan(Call.on(shown, dims, {}), bins=bins),
            "area": decomposed(
                Call.on(cases, [*dims, *places], pooling),
                climate_by=[*climate, *(dim for dim in places if dim not in named)],
                confidence=choices.confidence,
            ),
        }
        if reference is not None:
            plans["scorecard"] = comparison.plan(
                cases,
                reference,
                observed,
                [*dims, *places],
                by=choices.regions,
                confidence=choices.confidence,
                **pooling,
            )
        lazy = dict(zip(plans, carried_out(together(plans.values())), strict=True))
    lazy["diagrams"] = lazy["diagrams"][["count", "forecast_mean", "observed_frequency"]]
    results = computed_together(lazy, compute)
    notes = [
        *str(observed.attrs.get("warnings", "")).splitlines(),
        *(str(given.message) for given in doubts if given.category is VerificationWarning),
        *remarks(results["maps"], cases, paired),
    ]
    notes = list(dict.fromkeys(notes))
    if stride > 1:
        notes.append(
            f"The maps are coarsened to one point in {stride} along each axis. The whole area's "
            "skill uses all."
        )
    return Content(results, places, facts, notes)


def _dims_and_places(
    cases: xr.Dataset, plane: Plane | None, given: Dims | None
) -> tuple[list[Hashable], list[Hashable]]:
    """The dimensions of the cases, and those that a map shows."""
    forecast = cases["forecast"]
    step = roles.time_like(forecast, forecast.dims) or "time"
    usual = roles.alias(forecast, ["init" if "hdate" in forecast.dims else step])
    dims = roles.require_dims([forecast], given or usual)
    viewed = [roles.find_dim(forecast, role) for role in (roles.LEAD, roles.CATEGORY)]
    viewed += ["threshold", "quantile"]
    others = [d for d in forecast.dims if d not in (*dims, *viewed) and not is_level(cases, d)]
    places = plane.dims if plane else list(station_keys(cases)) or others[:2]
    return [dim for dim in dims if dim not in places], places


def _settings(
    cases: xr.Dataset, dims: list[Hashable], choices: Choices, paired: xr.Dataset | None
) -> tuple[Estimator, dict[str, Any], list[tuple[str, str]]]:
    """The estimator and variance that docs/choosing.md recommends, and why."""
    variance = choices.variance
    why = ""
    if variance is None:
        observed = (cases if paired is None else paired)["observed"]
        variance, why = suited_variance(observed, cases[roles.step_of(cases, dims)].variable)
    if not isinstance(choices.estimator or "", str):
        raise ValueError("A report shows one estimator. Name one.")
    estimator = choices.estimator or "corrected"
    settings = {"estimator": estimator, "variance": variance}
    if (
        choices.estimator is None
        and isinstance(choices.bins, str)
        and choices.bins in ("kernel", "isotonic")
    ):
        raise ValueError(f"bins={choices.bins!r} gives no error bars to map. Use a number of bins.")
    reasons = "the traditional one overstates reliability and resolution", why
    facts = [
        (
            name.capitalize(),
            f"{value}, " + ("as asked." if getattr(choices, name) else f"because {reason}."),
        )
        for (name, value), reason in zip(settings.items(), reasons, strict=True)
    ]
    return estimator, {"variance": variance, **choices.more}, facts


def _reference_in_words(strata: list[Any], chosen: bool) -> str:
    each = ["point"]
    if strata:
        each += ["stratum"] if chosen else [name.rpartition(".")[2] for name in strata]
    return f"Against the climate of each {' and '.join(each)}, so that knowing it earns none."


def _stride(cases: xr.Dataset, places: list[Hashable], dims: list[Hashable], regular: bool) -> int:
    sizes = {**cases["forecast"].sizes, **cases["observed"].sizes}
    views = math.prod(size for dim, size in sizes.items() if dim not in (*places, *dims))
    most = max(1, min(MOST_VALUES // views, MOST_VALUES if regular else MOST_MARKERS))
    stride = 1
    while math.prod(-(-sizes[dim] // stride) for dim in places) > most:
        stride += 1
    return stride
