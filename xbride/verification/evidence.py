"""The results that follow from the settings, each planned once and from shared readings.

A front asks for results by these names.

| Name | What it is |
|---|---|
| `<score> maps`, `<score> area` | a score as it was asked for: at each point, and pooled |
| `<score> compared maps`, `<score> compared area` | the same against the reference |
| `<score> whole` | pooled, with no groups |
| `area`, `comparison`, `regions` | the findings' score: whole, compared, and in groups |
| `verdict`, `verdict_maps` | what is held against the climate: that score, or the errors |
| `marks`, `comparison_marks` | the little that the findings say of each point |
| `errors` | pooled, of the values as they were issued |
| `ranks`, `spread` | pooled ranks and errors, free of any bias that the event is free of |
| `biases` | at each point, how much of the squared error is bias, if there is no `spread` |
| `maps`, `comparison_maps`, `error_maps`, `diagrams` | for a page, at fewer points if need be |
| `diagram` | the reliability diagram of the whole area |
| `raw`, `raw_diagram`, `gain` | `area` and `diagram` before `calibrate=`, and the two compared |
"""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xbride._engine.plans import Finished, Plan, together
from xbride.inference.cases.call import Call, with_variables
from xbride.inference.cases.fixed_rates import FixedRates
from xbride.inference.cases.options import Weights
from xbride.inference.cases.sample import named_weights
from xbride.inference.climates.checks import AboutStrata
from xbride.inference.climates.record import dates_along
from xbride.inference.statistics.quantities import with_companions
from xbride.meaning.conventions.event import ANOMALIES
from xbride.meaning.conventions.messages import held_back, warn
from xbride.meaning.conventions.plane import Plane
from xbride.meaning.conventions.roles import CALIBRATED
from xbride.meaning.forecasts.finding import values_dim
from xbride.scores import comparison, local_biases
from xbride.scores.climate import Climate
from xbride.scores.dry_days import is_often_dry
from xbride.scores.registry import SCORES, joined
from xbride.scores.scorecards.regions import region_weights
from xbride.verification.settings import Settings
from xbride.verification.skill import Scoring
from xbride.verification.subject import Subject

MOST_VALUES = 400_000  # on a page: points times leads and thresholds, of about 35 bytes each
MOST_MARKERS = 20_000  # of points that lie on no grid, each of which the browser draws
Results = Mapping[str, xr.Dataset]


class View(NamedTuple):
    """One way to reduce the cases by one score."""

    score: str
    pooled: bool
    grouped: bool = False
    compared: bool = False
    of_anomalies: bool = False
    against_climate: bool = False  # for the errors; a score that has a skill always is
    only_counts: bool = False  # of the bins at each point that a page shows, with no error bars
    only_biases: bool = False  # of the errors at each point, with no error bars
    raw: bool = False  # whether it is of the forecast before `calibrate=`, or `compared` with that


class Wanted(NamedTuple):
    """A result: the `views` that it is `made` from, or else the one view that it is."""

    views: list[View]
    made: Callable[..., xr.Dataset] | None = None

    @property
    def is_by_point(self) -> bool:
        return not any(view.pooled for view in self.views)


@dataclass(frozen=True)
class Evidence:
    """`notes` gathers the warnings that planning meets, for a page or a summary to repeat."""

    subject: Subject
    settings: Settings
    notes: dict[str, bool] = field(default_factory=dict)  # whether each has been raised
    slab: Mapping[Hashable, slice] = field(default_factory=dict)  # of the points that it has

    @property
    def cases(self) -> xr.Dataset:
        return self.subject.cases

    @property
    def places(self) -> list[Hashable]:
        """The dimensions that a map shows, rows first."""
        plane = Plane.of(self.cases)
        ordered = [] if plane is None else plane.dims
        places = self.settings.places
        return [dim for dim in dict.fromkeys([*ordered, *places]) if dim in places]

    @property
    def steps(self) -> int:
        return self.cases.sizes[self.settings.step]

    @cached_property
    def goes_by_errors(self) -> bool:
        """Whether the verdict holds the forecast's mean against the climate's.

        That is fair to a single value; and it is all that a climatology of means allows.
        """
        climate = self.settings.climate
        of_errors = self.settings.climate_of_errors if self.subject.has_errors else None
        if climate is None or of_errors is None or of_errors.record is None:
            return False
        if self.subject.members == 1:
            return True
        return climate.left_out.is_all and of_errors.record.kind == "mean"

    @property
    def skill(self) -> str:
        """The name of the skill that the verdict goes by."""
        return "msss_climate" if self.goes_by_errors else f"{self.settings.main.skill}_climate"

    @property
    def climate(self) -> Climate | None:
        """The climate that the verdict goes by."""
        return self.settings.climate_of_errors if self.goes_by_errors else self.settings.climate

    @property
    def is_series(self) -> bool:
        """Whether these are values at one place, which their correlation is a usual measure of."""
        return self.subject.of_values and not (self.settings.places or self.settings.pooled_places)

    @property
    def has_climate(self) -> bool:
        return self.climate is None or not self.climate.left_out.is_all

    @cached_property
    def weights_of_places(self) -> xr.DataArray:
        """What each point of the maps counts for in the area."""
        weights = named_weights(self.settings.weights.value, self.cases.coords.to_dataset())
        if not isinstance(weights, xr.DataArray):  # a plain array is one of the cases' steps
            return xr.DataArray(1.0)
        others = [dim for dim in weights.dims if dim not in self.settings.places]
        return xr.DataArray(weights.variable.mean(others).compute())

    @cached_property
    def biases_by(self) -> list[str]:
        """Name what the forecast could have unlike biases by, such as the place and the month."""
        values = self.subject.values
        if values is None or self._anomalies is not None or _is_unbiased(values):
            return []
        places = [*self.settings.places, *self.settings.pooled_places]
        has_several = any(values.sizes[dim] > 1 for dim in places)
        parts = local_biases.parts_with_biases(dates_along(values, self.settings.step))
        return ["place", *parts] if has_several else parts

    def asked_for(self, compared: bool = False) -> dict[str, Wanted]:
        """Name the maps and the area of each score, or those of its comparison."""
        wanted = {}
        for score in self.settings.scores:
            if compared and self.subject.reference_for(score) is None:
                continue
            name = f"{score.name} compared" if compared else score.name
            for part, pooled in (("maps", False), ("area", True)):
                wanted[f"{name} {part}"] = Wanted([self._view(score.name, pooled, True, compared)])
        return wanted

    def for_file(self, compared: bool) -> Wanted:
        """Describe the maps of all the scores in one Dataset, as a command writes them."""
        names = [score.name for score in self.settings.scores]
        views = [self._view(name, False, True, compared) for name in names]
        return Wanted(views, lambda *maps: joined(dict(zip(names, maps, strict=True)), True))

    def for_findings(self) -> dict[str, Wanted]:
        main = self.settings.main
        whole = self._view(main.name, pooled=True)
        if self.settings.has_fitted_bins:  # whose reliability has no interval
            whole = whole._replace(pooled=True)
        wanted = {"area": Wanted([whole], _one_estimator)}
        if self.settings.places:
            judged = self._of_verdict(pooled=False)
            wanted["marks"] = self._marks(judged, [self.skill, "rmse", "crps"])
        wanted["verdict"] = Wanted([self._of_verdict(pooled=True)], _one_estimator)
        for score in (score for score in self.settings.scores if score.finding):
            wanted[f"{score.name} whole"] = Wanted([self._view(score.name, True)], _one_estimator)
        if self.subject.has_errors:
            wanted["errors"] = Wanted([self._view("errors", pooled=True)])
        if self.subject.has_errors and self.subject.members != 1:
            of_anomalies = self._anomalies is not None
            wanted["ranks"] = Wanted(
                [self._view("ranks", True)._replace(of_anomalies=of_anomalies)]
            )
            if of_anomalies:
                wanted["spread"] = Wanted([self._view("errors", True)._replace(of_anomalies=True)])
            if self.biases_by:
                wanted["biases"] = Wanted([View("errors", pooled=False, only_biases=True)])
        if self.subject.raw is not None:
            wanted["raw"] = Wanted([whole._replace(raw=True)], _one_estimator)
            wanted["gain"] = Wanted([whole._replace(raw=True, compared=True)], _one_estimator)
        if self.subject.reference_for(main) is None:
            return wanted
        whole = self._view(main.name, pooled=True, compared=True)
        wanted["comparison"] = Wanted([whole], _one_estimator)
        if (in_groups := self._view(main.name, True, grouped=True, compared=True)) != whole:
            wanted["regions"] = Wanted([in_groups], _one_estimator)
        if self.settings.places:
            by_point = View(main.name, pooled=False, compared=True)
            wanted["comparison_marks"] = self._marks(by_point, ["skill", "skill_fair"])
        return wanted

    def for_page(self) -> dict[str, Wanted]:
        """Name all that a report shows."""
        main = self.settings.main
        wanted = self.for_findings()
        wanted["maps"] = Wanted([View(main.name, pooled=False)], self._shown)
        wanted["verdict_maps"] = Wanted([self._of_verdict(pooled=False)], self._shown)
        if "comparison" in wanted:
            wanted["comparison_maps"] = Wanted([View(main.name, False, compared=True)], self._shown)
        if self.subject.of_values:
            wanted["error_maps"] = Wanted([self._view("errors", pooled=False)], self._shown)
        else:
            diagram = self._view("reliability", pooled=True)
            wanted["diagram"] = Wanted([diagram])
            if self.subject.raw is not None:
                wanted["raw_diagram"] = Wanted([diagram._replace(raw=True)])
            wanted["diagrams"] = Wanted([View("reliability", False, only_counts=True)], _counts)
        for score in self.settings.scores:
            wanted[f"{score.name} whole"] = Wanted([self._view(score.name, True)], _one_estimator)
        return wanted

    def plan(
        self, wanted: Mapping[str, Wanted], known: Mapping[View, xr.Dataset] | None = None
    ) -> Plan[dict[str, xr.Dataset]]:
        """Plan each view once, unless it is `known`, and make the wanted results of them."""
        known = known or {}
        views = list(dict.fromkeys(view for each in wanted.values() for view in each.views))
        plans = [Finished(known[view]) if view in known else self._plan(view) for view in views]

        def named(results: list[xr.Dataset]) -> dict[str, xr.Dataset]:
            by_view = dict(zip(views, results, strict=True))
            return {
                name: made(*map(by_view.get, its_views)) if made else by_view[its_views[0]]
                for name, (its_views, made) in wanted.items()
            }

        return together(plans).map(named)

    def with_maps(self) -> "Evidence":
        """Take any places out of the cases' dimensions, as a page both maps and pools them."""
        settings = self.settings
        dims = [dim for dim in settings.dims if dim not in settings.pooled_places]
        if not dims or dims == settings.dims:
            return self
        return Evidence(
            self.subject, Settings.of(self.subject, replace(settings.options, dim=dims))
        )

    def isel(self, slab: Mapping[Hashable, slice]) -> "Evidence":
        """Select some of the points, and keep the settings that were chosen for all."""
        return replace(self, subject=self.subject.isel(slab), slab=slab)

    @cached_property
    def stride(self) -> int:
        """A page's maps show one point in so many, along each axis."""
        forecast = self.cases["forecast"]
        sizes = {**forecast.sizes, **self.cases["observed"].sizes}
        members = values_dim(forecast) if self.subject.of_values else None
        gone = [*self.settings.dims, *self.places, members]
        views = math.prod(size for dim, size in sizes.items() if dim not in gone)
        plane = Plane.for_drawing(self.cases)
        is_grid = len(self.places) == 2 and (plane is None or plane.x.ndim == 1)
        most = max(1, min(MOST_VALUES // views, MOST_VALUES if is_grid else MOST_MARKERS))
        stride = 1
        while math.prod(-(-sizes[dim] // stride) for dim in self.places) > most:
            stride += 1
        return stride

    def thinned(self, data: Any) -> Any:
        """Select the points that a page's maps show."""
        every = dict.fromkeys(self.places, slice(None, None, self.stride))
        return data.isel(every, missing_dims="ignore")

    def _shown(self, maps: xr.Dataset) -> xr.Dataset:
        return self.thinned(_one_estimator(maps))

    def _of_verdict(self, pooled: bool) -> View:
        if not self.goes_by_errors:
            return self._view(self.settings.main.name, pooled)
        return self._view("errors", pooled)._replace(of_anomalies=self._anomalies is not None)

    def _marks(self, view: View, stems: Iterable[str]) -> Wanted:
        names = ["n", *(stem + ending for stem in stems for ending in ("", "_pvalue"))]
        return Wanted([view], lambda maps: _one_estimator(maps[[n for n in names if n in maps]]))

    def _view(
        self, score: str, pooled: bool, grouped: bool = False, compared: bool = False
    ) -> View:
        """Two views that come to the same are made equal, so that they are computed once."""
        settings = self.settings
        has_regions = pooled and settings.options.regions is not None
        pooled = pooled and bool(settings.places or (has_regions and grouped))
        groups = settings.groups if pooled else settings.groups_of_maps
        view = View(score, pooled, grouped and bool(groups or has_regions), compared)
        if score != "errors" or compared:
            return view
        is_asked = SCORES[score] in settings.scores
        return view._replace(against_climate=is_asked or self.goes_by_errors or self.is_series)

    def _plan(self, view: View) -> Plan[xr.Dataset]:
        settings = self.settings
        with held_back() as held:
            if view.pooled and view.grouped and settings.options.regions is not None:
                plan = self._in_regions(view)
            else:
                plan = self._weighted(
                    view, settings.weights.value if view.pooled else settings.options.weights
                )
        is_asked = view.score in (score.name for score in settings.scores)
        for message in held:
            # What is wrong with strata that were chosen for the user is a note, and no warning.
            is_note = settings.options.climate_by is None and isinstance(message, AboutStrata)
            if is_asked and not is_note and not self.notes.get(message):
                warn(message)
                self.notes[message] = True
            self.notes.setdefault(message, False)
        return plan

    def _in_regions(self, view: View) -> Plan[xr.Dataset]:
        """Regions may overlap, so each is a result of its own, with its own weights."""
        settings = self.settings
        places = [*settings.places, *settings.pooled_places]
        forecast = self.cases["forecast"]
        usual = settings.weights.value
        weights = region_weights(
            settings.options.regions, settings.options.weights, forecast, places
        )
        plans = [
            self._weighted(
                view, each.drop_vars("region").rename(getattr(usual, "name", usual) or "region")
            )
            for each in weights.transpose("region", ...)
        ]
        return together(plans).map(lambda results: xr.concat(results, weights["region"]))

    def _weighted(self, view: View, weights: Weights) -> Plan[xr.Dataset]:
        settings = self.settings
        score = SCORES[view.score]
        cases, reference = self._cases_and_reference(view)
        if view.only_counts:
            at_a_point = math.prod(cases.sizes[dim] for dim in settings.dims)
            call = Call.on(self.thinned(cases), settings.dims, {})
            return score.plan(call, bins=10 if at_a_point >= 100 else 5)

        if view.only_biases:
            dims = [dim for dim in settings.dims if dim not in settings.pooled_places]
            call = Call.on(cases, dims, {"weights": weights, "independent_dim": settings.step})
            member_dim = settings.options.of_scores.get("member_dim")
            return local_biases.plan(call, dates_along(cases, settings.step), member_dim)

        error_bars = settings.grouped if view.grouped else settings.whole
        groups = settings.groups if view.pooled else settings.groups_of_maps
        dims = [*settings.dims, *settings.places] if view.pooled else settings.dims
        shared = {
            **settings.options.tuning,
            "variance": error_bars.variance.value,
            "independent_dim": settings.step,
            "weights": weights,
            "by": groups if view.grouped and groups else None,
        }
        own = {
            name: with_variables(cases, value) if name in ("above", "below") else value
            for name, value in settings.options.of_scores.items()
        }
        own |= {"confidence": settings.confidence.value, "estimator": settings.options.estimator}
        # Fitted bins need all the cases of a point at once, which a whole area cannot give.
        has_other_bins = settings.has_fitted_bins and (
            view.pooled or view.compared or not score.skill
        )
        if has_other_bins and (view.pooled or score not in settings.scores or view.compared):
            del own["bins"]
        own = {name: value for name, value in own.items() if value is not None}

        means = None
        if score.needs_climate and settings.climate_of_errors is not None:
            means = settings.climate_of_errors.means().isel(self.slab)
        if view.compared:
            own = {
                name: own[name]
                for name in own.keys() & {*score.own_options, "confidence", "estimator"}
            }
            plan = comparison.plan(
                cases, reference, cases, dims, score=score.name, means=means, **shared, **own
            )
            return plan.map(self._without_padding)
        # A request that cannot be met is passed on, for the score to refuse it with its reason.
        insists = bool(settings.options.estimated_thresholds) and not view.pooled
        own |= {
            "also_corrected": True,
            "component_limits": view.pooled or settings.maps_have_all_limits,
            "strata_only": view.pooled and bool(settings.places) and bool(settings.climates),
            "estimated_thresholds": error_bars.estimated_thresholds or insists,
        }
        own = {name: value for name, value in own.items() if name in score.options}
        climate = self._climate_for(view)
        if climate is None:
            plan = score.plan(replace(Call.on(cases, dims, shared), climate=means), **own)
        else:
            scoring = Scoring(cases, dims, shared, own, self.slab)
            plan = scoring.with_skill(score, climate, self._apart(view))
        if not view.pooled:
            return plan
        left_out = (
            with_companions(["rel", "res", "wbv", "wbc"]) if has_other_bins and score.skill else []
        )
        return plan.map(lambda area: area.drop_vars(left_out, errors="ignore"))

    def _cases_and_reference(self, view: View) -> tuple[xr.Dataset, Any]:
        score = SCORES[view.score]
        cases = self._anomalies if view.of_anomalies else self.subject.cases_for(score)
        if cases is None:
            raise TypeError("These cases have no anomalies.")
        if not view.raw or self.subject.raw is None:
            return cases, self.subject.reference_for(score)
        raw = self.subject.raw.cases_for(score)
        return (cases, raw) if view.compared else (raw, None)

    def _without_padding(self, compared: xr.Dataset) -> xr.Dataset:
        """Record the sizes that the ensembles really have, which say what comparison is fair."""
        sizes = np.ravel(compared.attrs.get("members", []))
        if sizes.size != 2 or sizes.min() < 2:
            return compared
        found = self.subject.members, self.subject.reference_members
        return compared.assign_attrs(
            members=[n or size for n, size in zip(found, sizes.tolist(), strict=True)]
        )

    def _climate_for(self, view: View) -> Climate | None:
        score = SCORES[view.score]
        if not view.against_climate:
            return self.settings.climates.get(score.of_events) if score.skill else None
        if view.of_anomalies:
            return self._climate_of_anomalies
        return self.settings.climate_of_errors

    def _apart(self, view: View) -> list[Hashable]:
        """Each place has its own climate, unless the user pools places and names the strata."""
        settings = self.settings
        pooled = [*settings.pooled_places, *(settings.places if view.pooled else [])]
        if settings.options.climate_by is not None:
            return [dim for dim in pooled if dim != settings.step] if view.pooled else []
        every = dict.fromkeys([*pooled, *settings.dims])
        return [dim for dim in every if dim not in (settings.step, "hdate")]

    @cached_property
    def _climate_of_anomalies(self) -> Climate | None:
        of_values = self.settings.climate_of_errors
        if of_values is None or self._anomalies is None:
            return None
        return Climate(self._anomalies, of_values.dims, of_means=True)

    @cached_property
    def _anomalies(self) -> xr.Dataset | None:
        """Where each side has its own quantiles, the event is as free of bias as these are."""
        values = self.subject.values
        fixed_rates = FixedRates.of(self.cases["observed"])
        if values is None or fixed_rates is None or not fixed_rates.of_quantiles:
            return None
        times = values.variables.get(self.settings.step)
        is_dry = is_often_dry(str(self.cases.attrs.get("quantity")), values["observed"], times)
        too_few = min(fixed_rates.attrs["climatology_sizes"]) < 2
        if is_dry or too_few or _is_unbiased(values):
            return None
        try:
            with held_back():
                return values.bride.anomalies(
                    by=list(fixed_rates.by) or None,
                    window=fixed_rates.window,
                    dim=list(fixed_rates.dims),
                )
        except ValueError:  # saved thresholds may come from other dimensions, or a longer record
            return None


def _is_unbiased(values: xr.Dataset) -> bool:
    return ANOMALIES in values["observed"].attrs or CALIBRATED in values["forecast"].attrs


def _one_estimator(result: xr.Dataset) -> xr.Dataset:
    return result.isel(estimator=0, drop=True, missing_dims="ignore")


def _counts(diagrams: xr.Dataset) -> xr.Dataset:
    return diagrams[["count", "forecast_mean", "observed_frequency"]]
