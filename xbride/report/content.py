"""What a report shows, and the choices behind it."""

import math
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from xbride.cases.allowances import unfit_for_estimated_thresholds
from xbride.cases.labels import By
from xbride.cases.request import Request
from xbride.cases.sample import Bins, Dims
from xbride.conventions import roles
from xbride.conventions.doubts import VerificationWarning
from xbride.conventions.plane import Plane, is_level
from xbride.conventions.stations import areas, station_keys
from xbride.engine.sharing import computed_together, sharing_reads
from xbride.report.advice import suited_strata, suited_variance
from xbride.report.remarks import remarks
from xbride.scores.comparison import compare

MOST_VALUES = 400_000  # points times leads and thresholds, which take about 35 bytes each
MOST_MARKERS = 20_000  # of points that lie on no grid, each of which the browser draws


@dataclass(frozen=True)
class Choices:
    """The options of `BrideDataset.report`; `more` go to every call."""

    dim: Dims | None
    regions: By
    bins: Bins
    estimator: str | None
    variance: str | None
    confidence: float
    climate_by: By
    weights: Any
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
    forecast, observed = cases["forecast"], cases["observed"]
    if roles.find_dim(forecast, roles.MEMBER) is not None:
        raise ValueError(
            "A report is of events, but the forecast has members. Call ds.bride.events(...) first."
        )
    plane, step = Plane.of(cases), roles.time_like(forecast, forecast.dims) or "time"
    dims = roles.require_dims(
        [forecast],
        choices.dim or roles.alias(forecast, ["init" if "hdate" in forecast.dims else step]),
    )
    viewed = (
        roles.find_dim(forecast, roles.LEAD),
        "threshold",
        "quantile",
        roles.find_dim(forecast, roles.CATEGORY),
    )
    others = [d for d in forecast.dims if d not in (*dims, *viewed) and not is_level(cases, d)]
    places = plane.dims if plane else [*station_keys(cases)] or others[:2]
    dims = [dim for dim in dims if dim not in places]

    settings, facts = _settings(cases, dims, choices, paired)
    climate: Any = suited_strata(cases, dims) if choices.climate_by is None else choices.climate_by
    climate = list(climate) if isinstance(climate, list | tuple) else [climate]
    own: dict[str, Any] = settings | {"bins": choices.bins, "estimator": settings.pop("estimator")}
    request = Request.of({"forecast": forecast}, observed, dims, {})
    own["estimated_thresholds"] = unfit_for_estimated_thresholds(request, observed) is None
    if own["estimated_thresholds"]:
        facts += [("Thresholds", "The error bars allow for their being quantiles of these cases.")]
    facts.append(("Skill", _reference_in_words(climate, chosen=choices.climate_by is not None)))

    stride = _stride(
        cases, places, dims, regular=plane is None or len(places) == 2 == 3 - plane.x.ndim
    )
    shown = cases.isel(dict.fromkeys(places, slice(None, None, stride)))
    weights = areas(cases) if choices.weights is None else choices.weights
    pooled: dict[str, Any] = {
        "dim": [*dims, *places],
        "weights": weights if places else None,
        "confidence": choices.confidence,
    }
    bins = 10 if math.prod(forecast.sizes[dim] for dim in dims) >= 100 else 5

    def build() -> dict[str, xr.Dataset]:
        strata = [
            *climate,
            *(dim for dim in places if dim not in [c for c in climate if isinstance(c, str)]),
        ]
        at_points = [c for c in climate if isinstance(c, str) or not set(c.dims) & set(places)]
        found = {
            "maps": shown.bride.decompose(dims, climate_by=at_points, **own),
            "diagrams": shown.bride.reliability(dims, bins=bins)[
                ["count", "forecast_mean", "observed_frequency"]
            ],
            "area": cases.bride.decompose(climate_by=strata, **own, **pooled),
        }
        if reference is not None:
            found["scorecard"] = compare(
                cases, reference, observed, by=choices.regions, **settings, **pooled
            )
        return found

    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", VerificationWarning)
        lazy = sharing_reads(build)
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


def _settings(
    cases: xr.Dataset, dims: list[Any], choices: Choices, paired: xr.Dataset | None
) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    """The estimator and variance that docs/choosing.md recommends, and why."""
    variance, why = choices.variance, ""
    if variance is None:
        observed = (cases if paired is None else paired)["observed"]
        variance, why = suited_variance(observed, cases[roles.step_of(cases, dims)].variable)
    if not isinstance(choices.estimator or "", str):
        raise ValueError("A report shows one estimator. Name one.")
    settings = {
        "estimator": choices.estimator or "corrected",
        "variance": variance,
    }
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
    return settings | choices.more, facts


def _reference_in_words(strata: list[Any], chosen: bool) -> str:
    each = ["point"]
    if strata:
        each += ["stratum"] if chosen else [name.rpartition(".")[2] for name in strata]
    return f"Against the climate of each {' and '.join(each)}, so that knowing it earns none."


def _stride(cases: xr.Dataset, places: list[Hashable], dims: list[Any], regular: bool) -> int:
    sizes = {**cases["forecast"].sizes, **cases["observed"].sizes}
    views = math.prod(size for dim, size in sizes.items() if dim not in (*places, *dims))
    most, stride = max(1, min(MOST_VALUES // views, MOST_VALUES if regular else MOST_MARKERS)), 1
    while math.prod(-(-sizes[dim] // stride) for dim in places) > most:
        stride += 1
    return stride
