"""What a report shows, and the choices behind it."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xbride.cases.allowances import unfit_for_estimated_thresholds
from xbride.cases.labels import By
from xbride.cases.request import Request
from xbride.cases.sample import Bins, Dims
from xbride.conventions import roles
from xbride.conventions.calendars import DAY, seconds_between
from xbride.conventions.plane import Plane
from xbride.conventions.stations import areas, station_keys
from xbride.engine.sharing import sharing_reads
from xbride.report.remarks import remarks, spans_seasons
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
    places = (
        plane.dims
        if plane
        else [*station_keys(cases)] or [d for d in forecast.dims if d not in (*dims, *viewed)][:2]
    )
    dims = [dim for dim in dims if dim not in places]

    settings, facts = _settings(cases, dims, choices)
    climate: Any = choices.climate_by or _seasons(cases, dims)
    climate = (
        [] if climate is None else list(climate) if isinstance(climate, list | tuple) else [climate]
    )
    own: dict[str, Any] = settings | {"bins": choices.bins, "estimator": settings.pop("estimator")}
    request = Request.of({"forecast": forecast}, observed, dims, {})
    own["estimated_thresholds"] = unfit_for_estimated_thresholds(request, observed) is None
    if own["estimated_thresholds"]:
        facts += [("Thresholds", "The error bars allow for their being quantiles of these cases.")]
    each = "month" if climate and choices.climate_by is None else "stratum" if climate else None
    facts.append(
        (
            "Skill",
            "Against the climate of each point"
            + f" and {each}" * bool(each)
            + ", so that knowing it earns none.",
        )
    )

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
            "maps": shown.bride.decompose(dims, climate_by=at_points or None, **own),
            "diagrams": shown.bride.reliability(dims, bins=bins)[
                ["count", "forecast_mean", "observed_frequency"]
            ],
            "area": cases.bride.decompose(climate_by=strata or None, **own, **pooled),
        }
        if reference is not None:
            found["scorecard"] = compare(
                cases, reference, observed, by=choices.regions, **settings, **pooled
            )
        return found

    results = _together(sharing_reads(build), compute)
    notes = [
        *str(observed.attrs.get("warnings", "")).splitlines(),
        *remarks(results["maps"], cases, paired),
    ]
    if stride > 1:
        notes.append(
            f"The maps are coarsened to one point in {stride} along each axis. The whole area's "
            "skill uses all."
        )
    return Content(results, places, facts, notes)


def _settings(
    cases: xr.Dataset, dims: list[Any], choices: Choices
) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    """The estimator and variance that docs/choosing.md recommends, and why."""
    step = "hdate" if "hdate" in dims else roles.time_like(cases, dims) or dims[0]
    times, apart = cases[step].variable, None
    if roles.is_dates(times) and times.size > 1:
        ordered = np.sort(times.values)
        apart = float(np.nanmedian(seconds_between(ordered[:-1], ordered[1:]))) / DAY
    yearly = (apart is not None and apart > 330) or (
        apart is None
        and step in cases.coords
        and times.dtype.kind in "fiu"
        and bool(((times > 1000) & (times < 3000)).all())
    )
    variance, why = (
        "serial",
        f"cases are {apart or 0:.3g} day{'s' * (apart != 1)} apart, and weather persists",
    )
    if yearly:
        variance, why = "independent", "cases are a year or more apart"
    elif apart is None:
        why = "the cases have no dates, and may depend on their neighbours"
    if times.size < 10:
        variance, why = "independent", "so few cases cannot show how they depend on each other"
    if not isinstance(choices.estimator or "", str):
        raise ValueError("A report shows one estimator. Name one.")
    settings = {
        "estimator": choices.estimator or "corrected",
        "variance": choices.variance or variance,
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


def _seasons(cases: xr.Dataset, dims: list[Any]) -> str | None:
    """Months as strata, if the event ignores them and each has cases enough."""
    month = spans_seasons(cases, dims)
    return month if math.prod(cases.sizes[dim] for dim in dims) >= 60 else None


def _stride(cases: xr.Dataset, places: list[Hashable], dims: list[Any], regular: bool) -> int:
    sizes = {**cases["forecast"].sizes, **cases["observed"].sizes}
    views = math.prod(size for dim, size in sizes.items() if dim not in (*places, *dims))
    most, stride = max(1, min(MOST_VALUES // views, MOST_VALUES if regular else MOST_MARKERS)), 1
    while math.prod(-(-sizes[dim] // stride) for dim in places) > most:
        stride += 1
    return stride


def _together(
    results: dict[str, xr.Dataset], compute: Callable[[xr.Dataset], xr.Dataset]
) -> dict[str, xr.Dataset]:
    """In one computation, so that the reads are shared."""
    lazy = {
        f"{key} {name}": ([f"{key} {dim}" for dim in own.dims], own.data)
        for key, result in results.items()
        for name, own in result.items()
    }
    done = compute(xr.Dataset(lazy))
    return {
        key: own.copy(data={name: done[f"{key} {name}"].data for name in own})
        for key, own in results.items()
    }
