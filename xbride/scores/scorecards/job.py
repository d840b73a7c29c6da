"""The two steps that tally one variable: its forecasts' sums, and its climates' scores."""

import json
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xbride._kernels.binning import bin_edges
from xbride.events.thresholds import digest
from xbride.inference.cases.labels import By, as_list
from xbride.inference.cases.options import Dependence, Weights
from xbride.inference.climates.advice import suited_variance
from xbride.inference.climates.options import has_own_threshold
from xbride.meaning.conventions.areas import areas
from xbride.meaning.conventions.event import ANOMALIES, EVENT_DIMS
from xbride.meaning.conventions.metadata import stamp
from xbride.meaning.conventions.roles import CALIBRATED
from xbride.meaning.conventions.units import units_of
from xbride.meaning.forecasts.padding import members_of
from xbride.scores.registry import require_used
from xbride.scores.scorecards.contents import NOISE, RIVAL, scores_of
from xbride.scores.scorecards.local_climate import LocalClimates
from xbride.scores.scorecards.reading import Reading
from xbride.scores.scorecards.regions import Regions, region_weights
from xbride.scores.scorecards.subjects import Subject

Load = Callable[[xr.Dataset], xr.Dataset]


@dataclass(frozen=True)
class Job:
    """The options that all variables of a tally share."""

    scores: Sequence[str]
    regions: Regions = None
    weights: Weights = None
    climate_by: By = None
    options: Mapping[str, Any] = field(default_factory=dict)  # of the scores, such as `bins`
    observed: str | None = None  # what a card calls the observations

    def __post_init__(self) -> None:
        require_used([name for name in self.options if name != "bins"], scores_of(self.scores))
        if isinstance(bins := self.options.get("bins"), str):
            raise ValueError(
                f"bins={bins!r} depends on the forecasts, but the systems of a tally share "
                "their bins. Pass a count or edges."
            )

    def served(self, subjects: Sequence[Subject]) -> list[Subject]:
        """Return the variables that have any of the scores, with all that those need."""
        needs_climate = any(score.needs_climate for score in scores_of(self.scores))
        kept = [subject for subject in subjects if subject.among(self.scores)]
        return [subject.with_means() if needs_climate else subject for subject in kept]

    def sums(self, subject: Subject, compute: Load) -> xr.Dataset:
        """A tally of one variable, with no climates yet. This reads the forecasts."""
        weights = self._weights_of(subject)
        reading = Reading(subject, subject.among(self.scores), self.options, weights)
        return self._labelled(subject, reading.tables(compute(reading.sums)), weights)

    def blank(self, subject: Subject) -> xr.Dataset:
        """The labels and settings of a tally of the first start, with nothing read."""
        first = subject.isel({subject.start: np.arange(1)})
        return self.sums(first, lambda lazy: xr.zeros_like(lazy).compute())

    def local_climates(self, subject: Subject) -> LocalClimates:
        weights = self._weights_of(subject)
        return LocalClimates(
            subject, subject.among(self.scores), self.options, weights, self.climate_by
        )

    def climates(self, climates: LocalClimates, sums: xr.Dataset, compute: Load) -> xr.Dataset:
        """The tables that complete the subject's `sums`. This reads the observations."""
        subject = climates.subject
        variance = suited_variance(subject.observed, subject.first[subject.start].variable).value
        counted = sums.isel(variable=0, drop=True)
        tables = climates.tables(counted, Dependence(variance), compute)  # type: ignore[arg-type]
        starts = sums.sizes[subject.start]
        behind = np.full(starts, max(starts, climates.size))
        tables["climate_starts"] = xr.Variable([subject.start], behind)
        tables["members"] = _without_padding(subject, sums)
        dims = {dim for table in tables.values() for dim in table.dims}
        labels = {dim: sums.variables[dim] for dim in ("variable", *dims) if dim in sums.dims}
        labels["climate"] = xr.Variable("variable", [climates.source])
        return _as_dataset(tables, labels, {"variance": f"{variance}"})

    def _weights_of(self, subject: Subject) -> xr.DataArray:
        field = subject.first["forecast"].rename(subject.name)
        return region_weights(self.regions, self.weights, field, subject.places)

    def _labelled(
        self, subject: Subject, tables: Mapping[str, xr.Variable], weights: xr.DataArray
    ) -> xr.Dataset:
        first = subject.first
        dims = tables["count"].dims
        labels: dict[Hashable, Any] = {dim: first[dim].variable for dim in dims if dim != "region"}
        labels["variable"] = [subject.name]
        labels["system"] = list(subject.paired)
        if NOISE in tables:
            labels[RIVAL] = list(subject.paired)
        labels["region"] = weights["region"].values
        if "valid_time" in first.coords and set(first["valid_time"].dims) <= set(dims):
            labels["valid_time"] = first["valid_time"].variable
        attrs = {
            "scores": self.scores,
            "start_dim": str(subject.start),
            "variance": "independent",
            "observed": self.observed,
        }

        event = ""
        thresholds = []
        climatology = ""
        if subject.events:
            outcomes = subject.first_events["observed"]
            dim = next(dim for dim in tables["brier"].dims if dim in EVENT_DIMS)
            labels[dim] = np.atleast_1d(outcomes[dim].values if dim in outcomes.coords else 0.0)
            event = outcomes.attrs["event"]
            thresholds = labels[dim].tolist()
            climatology = _climatology_of(subject)
            attrs["bin_edges"] = bin_edges(self.options.get("bins", 10))  # type: ignore[assignment]

        units = units_of(first["forecast"]) or units_of(first["observed"]) or ""
        members = zip(subject.paired, tables["members"].values.tolist(), strict=True)
        settings = {
            "units": units,
            "event": f"{event} {thresholds}" if event else None,
            "anomalies": first["observed"].attrs.get(ANOMALIES),
            "members": sorted(members),
            "pairing": first["observed"].attrs.get("paired_by"),
            "regions and weights": digest(weights.sortby("region").astype(np.float32)),
            "climate_by": self._strata(),
            **{
                name: np.ravel(value).tolist()
                for name, value in self.options.items()
                if name != "bins"
            },
        }
        if CALIBRATED in first["forecast"].attrs:
            settings["calibrated"] = True
        if subject.digest_of_means is not None:
            settings["climate"] = subject.digest_of_means
        labels["units"] = "variable", [units]
        labels["long_name"] = "variable", [first["forecast"].attrs.get("long_name", subject.name)]
        labels["event"] = "variable", [event]
        labels["climatology"] = "variable", [climatology]
        labels["climate"] = labels["climate_version"] = "variable", [""]
        labels["weighted"] = "variable", [self._weighting(subject)]
        labels["settings"] = "variable", ["\n".join(f"{k}: {v}" for k, v in settings.items())]
        return _as_dataset(tables, labels, stamp("tally", attrs))

    def _weighting(self, subject: Subject) -> str:
        """Say how the places are weighted, as in "by area"."""
        weights = self.weights
        if weights is None or (isinstance(weights, str) and weights == "area"):
            weights = areas(subject.first["forecast"]).weights
        name = weights if isinstance(weights, str) else getattr(weights, "name", None) or "weights"
        return "alike" if weights is None or name == "equal" else f"by {name}"

    def _strata(self) -> str | list[str]:
        if self.climate_by is None:
            return "as suits the record"
        return [str(getattr(labels, "name", labels)) for labels in as_list(self.climate_by)]


def _without_padding(subject: Subject, sums: xr.Dataset) -> xr.Variable:
    """Return the sizes that the ensembles really have, which say what comparison is fair."""
    sizes = sums["members"].isel(variable=0).to_series().copy()
    is_raw = CALIBRATED not in subject.first["forecast"].attrs
    for system, paired in subject.as_paired.items() if len(sizes) > 1 and is_raw else ():
        if (found := members_of(paired)) is not None:
            sizes[system] = int(found.max())
    return xr.Variable("system", sizes.to_numpy())


def _climatology_of(subject: Subject) -> str:
    """Return, as JSON, what the outcomes say of the quantiles or anomalies that they come from."""
    said = subject.first_events["observed"].attrs
    kept = {
        key: np.asarray(said[key]).tolist()
        for key in said
        if key.startswith(("climatology_", "event"))
    }
    forecasts = [events["forecast"] for events in subject.events.values()]
    return json.dumps(kept | {"own_thresholds": all(map(has_own_threshold, forecasts))})


def _as_dataset(
    tables: Mapping[str, xr.Variable], labels: Mapping[Hashable, Any], attrs: Mapping[str, Any]
) -> xr.Dataset:
    """The tables' own dimensions get numbers, by which those of other lengths line up."""
    variables = {name: table.set_dims(["variable", *table.dims]) for name, table in tables.items()}
    tally = xr.Dataset(variables, labels, attrs)
    unlabelled = {dim: size for dim, size in tally.sizes.items() if dim not in tally.coords}
    return tally.assign_coords({dim: np.arange(size) for dim, size in unlabelled.items()})


def with_climates(sums: xr.Dataset, climates: xr.Dataset) -> xr.Dataset:
    """Complete a variable's `sums` with what `Job.climates` gives."""
    described = sums.assign_coords(climate=climates.variables["climate"])
    return described.assign(climates).assign_attrs(climates.attrs)
