"""Every statistical choice of a verification, made once, and each with its reason."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xbride.inference.cases.call import with_variables
from xbride.inference.cases.labels import (
    By,
    as_list,
    codes_of,
    group_labels,
    joint_codes,
    labels_along,
)
from xbride.inference.cases.options import Estimators, Weights
from xbride.inference.cases.request import Request
from xbride.inference.cases.sample import Bins, Dims, step_dim
from xbride.inference.climates.advice import Choice, suited_variance
from xbride.inference.climates.options import unfit_for_estimated_thresholds
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.areas import areas
from xbride.meaning.conventions.plane import MOST_UNLABELLED, is_level, places_of
from xbride.meaning.forecasts.finding import values_dim
from xbride.scores import fitted_bins
from xbride.scores.climate import Climate
from xbride.scores.registry import SCORES, require_used, score_named
from xbride.scores.score import Score
from xbride.scores.scorecards.regions import Regions
from xbride.verification.subject import Subject

AS_ASKED = "that was asked for"
# The intervals follow one more series for each bin, so their cost grows as the square of the bins.
MOST_BINS_WITH_INTERVALS = 128


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the user asked for. `xbride.verify` describes them, and None leaves one to be chosen.

    `tuning` is of the variance, such as `bandwidth`; and `of_scores` are the scores' own options.
    """

    scores: Sequence[str] = ()
    dim: Dims | None = None
    independent_dim: Hashable | None = None
    variance: str | None = None
    confidence: float | None = None
    estimator: Estimators | None = None
    climate_by: By = None
    estimated_thresholds: bool | None = None
    weights: Weights = None
    group_by: By = None
    regions: Regions = None
    tuning: Mapping[str, Any] = field(default_factory=dict)
    of_scores: Mapping[str, Any] = field(default_factory=dict)


class ErrorBars(NamedTuple):
    """How the variances of one grouping of the cases are taken."""

    variance: Choice
    estimated_thresholds: bool


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The `options`, with all that they leave open settled."""

    options: Options
    scores: tuple[Score, ...]
    main: Score  # that the findings are about
    dims: list[Hashable]  # of the cases behind one point of the maps
    step: Hashable  # of those, the one whose positions are the samples
    places: list[Hashable]  # that the area pools as well
    pooled_places: list[Hashable]  # that the maps have pooled already
    in_time: bool  # whether the samples follow each other in time, as findings take them to
    groups: list[Any]  # of the area's results
    groups_of_maps: list[Any]
    whole: ErrorBars
    grouped: ErrorBars
    confidence: Choice
    climates: Mapping[bool, Climate]  # by whether they are of events; none if not `in_time`
    weights: Choice  # of the area

    @classmethod
    def of(cls, subject: Subject, options: Options) -> "Settings":
        cases = subject.cases
        main = SCORES["crps" if subject.of_values else "brier"]
        scores = tuple(score_named(name, "scores") for name in dict.fromkeys(options.scores))
        if not scores:  # the verdict on a single value goes by its errors
            is_single = subject.has_errors and subject.members == 1
            scores = (main, SCORES["errors"]) if is_single else (main,)
        _require_used(options, scores)
        dims = case_dims(cases, options.dim)
        step = step_dim(cases, dims, options.independent_dim)
        all_places = _places(subject, dims)
        places = [dim for dim in all_places if dim not in dims]
        groups = as_list(options.group_by)
        labels = group_labels(groups, cases, [*dims, *places])
        of_maps = [
            group for group, its in zip(groups, labels, strict=True) if set(its.dims) & set(dims)
        ]
        in_time = step not in all_places
        return cls(
            options=options,
            scores=scores,
            main=main,
            dims=dims,
            step=step,
            places=places,
            pooled_places=[dim for dim in all_places if dim in dims],
            in_time=in_time,
            groups=groups,
            groups_of_maps=of_maps,
            whole=(whole := _error_bars(subject, options, dims, step, [])),
            grouped=_error_bars(subject, options, dims, step, of_maps) if of_maps else whole,
            confidence=_confidence(cases, options),
            climates=_climates(subject, options, [d for d in dims if d not in all_places], step),
            weights=_weights(cases, options, places),
        )

    @cached_property
    def climate_of_errors(self) -> Climate | None:
        climate = self.climates.get(False)
        return None if climate is None else climate.for_means()

    @property
    def climate(self) -> Climate | None:
        """The climate of the findings' score."""
        return self.climates.get(self.main.of_events)

    @property
    def strata(self) -> Choice:
        """The labels, such as months, that each get a climate of their own; or None."""
        if self.options.climate_by is not None:
            return Choice(as_list(self.options.climate_by), AS_ASKED)
        if self.climate is None:
            return Choice(None, "the cases are no record in time, and so have no climate")
        return Choice(self.climate.strata, f"knowing the {self.climate.knows} is no skill")

    @property
    def source(self) -> Choice:
        """Where the climate comes from, in words."""
        if self.climate is None:
            return Choice(None, self.strata.reason)
        if self.climate.left_out.is_all:
            return Choice(None, "no place was observed in two years at one time of year")
        if self.options.climate_by is not None:
            return Choice(self.climate.source, "climate_by= groups them")
        return Choice(self.climate.source, "that is the best source at hand")

    @property
    def has_fitted_bins(self) -> bool:
        bins = self.options.of_scores.get("bins")
        return isinstance(bins, str) and bins in fitted_bins.METHODS

    @property
    def maps_have_all_limits(self) -> bool:
        """The intervals of `rel` and `res` would double the work of each point, so they wait."""
        return self.options.confidence is not None or not self.places or self.has_fitted_bins

    @property
    def can_have_findings(self) -> bool:
        return self.in_time and self.confidence.value is not None

    def steps_of_a_group(self, cases: xr.Dataset) -> int:
        """Return the samples behind one group, which are fewer if it is a season or a year."""
        groups = group_labels(self.groups, cases, [*self.dims, *self.places])
        counts = [len(codes_of(labels)[1]) for labels in groups if self.step in labels.dims]
        return max(1, cases.sizes[self.step] // math.prod(counts))

    @property
    def choices(self) -> dict[str, Choice]:
        """Each choice under the name of the option that overrules it."""
        options = self.options
        kind = "of an event" if self.main.of_events else "of values"
        choices = {
            "scores": _unless_asked(
                options.scores or None, [s.name for s in self.scores], f"the forecast is {kind}"
            ),
            "dim": _unless_asked(options.dim, self.dims, "the cases follow each other along it"),
            "variance": self.grouped.variance,
            "confidence": self.confidence,
            "climate": self.source,
            "climate_by": self.strata,
            "estimator": _unless_asked(
                options.estimator,
                options.estimator or "corrected",
                "the traditional one overstates reliability and resolution",
            ),
            "weights": self.weights,
        }
        if self.grouped.estimated_thresholds:
            reason = "the thresholds are quantiles of the verified cases"
            choices["estimated_thresholds"] = _unless_asked(
                options.estimated_thresholds, True, reason
            )
        return choices


def case_dims(cases: xr.Dataset | xr.DataArray, dim: Dims | None) -> list[Hashable]:
    """Return the dimensions that were asked for, or else those of the starts or times."""
    sides = list(cases.values()) if isinstance(cases, xr.Dataset) else [cases]
    if dim:
        return roles.require_dims(sides, dim)
    step = roles.time_like(cases, cases.dims)
    if step is None:
        raise ValueError(f"None of {roles.listed(cases.dims)} is a start or time. Pass dim=.")
    return roles.with_hindcast_years(cases, step)


def _unless_asked(asked: object, value: Any, reason: str) -> Choice:
    return Choice(value, reason if asked is None else AS_ASKED)


def _require_used(options: Options, scores: Sequence[Score]) -> None:
    given = [name for name in options.of_scores if name not in ("bins", "member_dim")]
    given += ["climate_by"] if options.climate_by is not None else []
    given += ["estimated_thresholds"] if options.estimated_thresholds else []
    require_used(given, scores)


def _places(subject: Subject, dims: Sequence[Hashable]) -> list[Hashable]:
    """If no dimension is known to go over places, any long and unexplained one counts."""
    cases = subject.cases
    members = values_dim(cases["forecast"]) if subject.of_values else None
    unexplained = [
        dim
        for dim, size in cases.sizes.items()
        if size > MOST_UNLABELLED
        and dim not in (*dims, members, "threshold", "quantile")
        and not (roles.role_of(cases, dim) or is_level(cases, dim))
    ]
    return [dim for dim in places_of(cases) if dim != members] or unexplained


def _error_bars(
    subject: Subject, options: Options, dims: Sequence[Hashable], step: Hashable, groups: list[Any]
) -> ErrorBars:
    cases = subject.cases
    if options.variance is not None:
        variance = Choice(options.variance, AS_ASKED)
    else:
        one_group = _steps_of_one_group(cases, step, dims, groups)
        observed = (cases if subject.values is None else subject.values)["observed"]
        times = cases[step].variable.isel(one_group)
        variance = suited_variance(observed.isel(one_group, missing_dims="ignore"), times)
    # Whoever names the independent variance gets the paper's, with nothing added.
    allows = options.estimated_thresholds
    if allows is None:
        allows = options.variance != "independent"
    if allows and "climatology_cases" in cases["observed"].attrs and not subject.of_values:
        shared = {"by": groups or None, "independent_dim": step}
        request = Request.of(cases["forecast"], cases["observed"], dims, shared)
        return ErrorBars(
            variance, unfit_for_estimated_thresholds(request, cases["observed"]) is None
        )
    return ErrorBars(variance, estimated_thresholds=False)


def _steps_of_one_group(
    cases: xr.Dataset, step: Hashable, dims: Sequence[Hashable], groups: By
) -> dict[Hashable, np.ndarray]:
    """One group stands for all. The starts of one calendar month, for example, are a year apart."""
    along = [labels for labels in group_labels(groups, cases, dims) if step in labels.dims]
    if not along:
        return {}
    first_lead = labels_along(joint_codes(along), {step: cases.sizes[step]})
    return {step: np.flatnonzero(first_lead == first_lead.max())}


def _confidence(cases: xr.Dataset, options: Options) -> Choice:
    if options.confidence is not None:
        return Choice(options.confidence, AS_ASKED)
    count = _count_of(options.of_scores.get("bins", 10), cases["forecast"].attrs.get("members", 0))
    if count > MOST_BINS_WITH_INTERVALS:
        return Choice(None, f"intervals for {count:,} bins would take too long")
    return Choice(0.95, "that level is usual")


def _count_of(bins: Bins, members: int) -> int:
    if isinstance(bins, str):
        return members + 1 if bins == "members" else 1
    return int(bins) if isinstance(bins, int | np.integer) else np.size(bins) - 1


def _climates(
    subject: Subject, options: Options, in_time: Sequence[Hashable], step: Hashable
) -> dict[bool, Climate]:
    """Nothing is read or fitted until a result needs it."""
    if step not in in_time and options.climate_by is None:
        return {}
    dims = [*(dim for dim in in_time if dim != step), step]
    climates = {}
    if subject.events is not None:
        climates[True] = Climate(subject.events, dims, options.climate_by)
    if subject.values is not None:
        given = {side: options.of_scores.get(side) for side in ("above", "below")}
        limits = {
            side: with_variables(subject.values, limit)
            for side, limit in given.items()
            if limit is not None
        }
        climates[False] = Climate(subject.values, dims, options.climate_by, limits=limits)
    return climates


def _weights(cases: xr.Dataset, options: Options, places: Sequence[Hashable]) -> Choice:
    if options.weights is not None:
        return Choice(options.weights, AS_ASKED)
    if not places:
        return Choice(None, "no places are left to pool")
    weights, reason = areas(cases)
    if weights is not None and not set(weights.dims) <= set(places):
        weights = weights.mean([dim for dim in weights.dims if dim not in places])
    return Choice(weights if weights is not None and weights.ndim else None, reason)
