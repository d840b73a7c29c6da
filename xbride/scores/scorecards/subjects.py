"""What a tally is of: each shared variable, paired, on the starts and leads that all have."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import xarray as xr

from xbride._engine.mapping import sample_of
from xbride._engine.selections import as_indexer
from xbride.events.thresholds import digest
from xbride.inference.cases.labels import By, as_list
from xbride.inference.recorded import Recorded
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.plane import places_of
from xbride.meaning.forecasts.finding import values_dim
from xbride.meaning.labels import with_dates
from xbride.pairing.climatologies import climate_variable, is_ready
from xbride.pairing.observations import cases_with_climate
from xbride.pairing.pair import pair
from xbride.pairing.persistence import persistence_for
from xbride.pairing.systems import on_shared_cases
from xbride.pairing.wind import COMPONENT, OF_VECTORS, is_vector, require_same_axes, with_wind
from xbride.scores.climate import Climate
from xbride.scores.scorecards.baselines import (
    climate_as_forecast,
    require_a_forecast,
    required_climate,
)
from xbride.scores.scorecards.contents import RIVAL, scores_of

Labelled = xr.Dataset | xr.DataArray
Variables = Sequence[str] | Mapping[str, str] | str | None  # a mapping gives the observed names

RESERVED = ("system", "variable", "region", "bin", "outcome", "moment", "rank", RIVAL)
_WITNESSES = 8  # positions along each axis, by which two climates are told apart
_OF_CLIMATE = ("by", "window", "climatology")


@dataclass(frozen=True)
class Subject:
    """One variable. Each system has its `paired` values, and any `events`."""

    name: str
    paired: dict[str, xr.Dataset]
    events: dict[str, xr.Dataset]
    as_paired: dict[str, xr.Dataset]  # all the values, before any anomalies or selection
    has_own_climate: bool  # whether its quantiles, anomalies or calibration are of its own cases
    baselines: Sequence[str] = ()  # the names of those systems that are `BASELINES`
    given_climate: xr.DataArray | None = None
    means: Recorded | None = None  # of that climate, if a score needs them
    digest_of_means: str | None = None

    @property
    def first(self) -> xr.Dataset:
        """The first system's pairs, whose observations serve for all."""
        return next(iter(self.paired.values()))

    @property
    def first_events(self) -> xr.Dataset:
        return next(iter(self.events.values()))

    @property
    def observed(self) -> xr.DataArray:
        return self.first["observed"].rename(self.name)

    @property
    def start(self) -> Hashable:
        return roles.time_like(self.first, self.first["forecast"].dims)

    @property
    def lead(self) -> Hashable | None:
        return roles.find_dim(self.first["forecast"], roles.LEAD)

    @property
    def places(self) -> list[Hashable]:
        forecast = self.first["forecast"]
        places = [
            dim for dim in places_of(forecast) if dim not in (self.start, values_dim(forecast))
        ]
        return [COMPONENT, *places] if is_vector(self.name) else places

    def among(self, scores: Sequence[str]) -> list[str]:
        """Keep the scores that it has. Those of events need one, and a vector has only a few."""
        if not is_vector(self.name):
            return [name for name in scores if self.events or not scores_of([name])[0].of_events]
        if set(scores).isdisjoint(OF_VECTORS):
            raise ValueError(
                f"{self.name!r} has only {roles.listed(OF_VECTORS)}. Add one to the scores."
            )
        return [name for name in scores if name in OF_VECTORS]

    def with_means(self) -> "Subject":
        """Fit them for all its cases, so that those of any part of them are the same."""
        given = required_climate(self.given_climate, self.name, "its anomaly correlation")
        means = Climate(self.first, [self.start], of_means=True).means()
        some = xr.DataArray(sample_of(given.variable, _WITNESSES))
        return replace(self, means=means, digest_of_means=digest(some))

    def require_cases(self, sums: xr.Dataset) -> None:
        if not sums["count"].any():
            raise ValueError(
                f"{self.name!r} has no case that is observed and that all systems have. Check "
                "the inputs, or leave it out with variables=."
            )

    def isel(self, positions: Mapping[Hashable, np.ndarray]) -> "Subject":
        indexers = {dim: as_indexer(along) for dim, along in positions.items()}
        return replace(
            self,
            paired={name: cases.isel(indexers) for name, cases in self.paired.items()},
            events={name: cases.isel(indexers) for name, cases in self.events.items()},
            means=None if self.means is None else self.means.isel(indexers),
        )


@dataclass(frozen=True)
class Events:
    """The options of `tally` for events, anomalies and calibration. Each may go by variable."""

    threshold: Any
    quantile: Any
    op: Any
    by: By
    window: int | None
    climatology: Any
    anomalies: Any = False
    detrend: Any = False
    plain: Any = False
    observed_quantiles: Any = False
    calibrate: Any = False
    neighbourhood: int | None = None

    def __post_init__(self) -> None:
        if self.neighbourhood is not None and not self.are_given:
            raise ValueError(
                "neighbourhood= is part of an event. Pass threshold= or quantile= too."
            )

    @property
    def are_given(self) -> bool:
        return self.threshold is not None or self.quantile is not None

    def of(self, variable: str) -> dict[str, Any] | None:
        """The options of `events`; or None, if the variable has none."""
        options = self._options(variable, "threshold", "quantile", "op", *_OF_CLIMATE)
        if (options["threshold"] is None and options["quantile"] is None) or is_vector(variable):
            return None
        is_for_another_step = (
            self.quantile is not None or self.anomalies or self.detrend or self.plain
        )
        if options["quantile"] is None and is_for_another_step:
            options |= dict.fromkeys(_OF_CLIMATE)
        if options["quantile"] is not None or self.quantile is None:
            options["observed_quantiles"] = bool(_for(variable, self.observed_quantiles))
        return options | {"neighbourhood": self.neighbourhood}

    def anomalies_of(self, variable: str) -> dict[str, Any] | None:
        """The options of `anomalies`; or None, if the variable's values stay as they are."""
        ways = {name: bool(_for(variable, getattr(self, name))) for name in ("detrend", "plain")}
        if not (any(ways.values()) or _for(variable, self.anomalies)):
            return None
        return self._options(variable, *_OF_CLIMATE) | ways

    def _options(self, variable: str, *names: str) -> dict[str, Any]:
        return {name: _for(variable, getattr(self, name)) for name in names}

    def require_known(self, variables: Sequence[str]) -> None:
        for option, value in vars(self).items():
            require_known(option, value, variables)


def require_known(option: str, value: Any, variables: Sequence[str]) -> None:
    if isinstance(value, dict) and (unknown := [name for name in value if name not in variables]):
        raise ValueError(
            f"{option}= goes by variable, but {unknown[0]!r} is not among "
            f"{roles.listed(variables)}. Use their names."
        )


def _for(variable: str, value: Any) -> Any:
    return value.get(variable) if isinstance(value, dict) else value


def subjects(
    systems: Mapping[str, Labelled | str] | Labelled,
    observed: Labelled,
    variables: Variables,
    events: Events,
    pairing: Mapping[str, Any],
    climate: Labelled | None = None,
) -> list[Subject]:
    """`pairing` are options of `pair`, which may go by variable too."""
    if isinstance(systems, xr.Dataset | xr.DataArray):
        systems = {"forecast": systems}
    if not isinstance(systems, Mapping) or not systems:
        raise TypeError("systems must name each forecast, as in {'new': new, 'old': old}.")
    require_a_forecast(systems)
    baselines = {str(name): data for name, data in systems.items() if isinstance(data, str)}
    chosen = _chosen(variables)
    forecasts = {
        str(name): _as_dataset(data, f"The system {name!r}", chosen)
        for name, data in systems.items()
        if not isinstance(data, str)
    }
    truth = _as_dataset(observed, "observed", None if chosen is None else chosen.values())
    names = _names(forecasts, truth, chosen)
    events.require_known(list(names))

    listed = []
    for name, observed_name in names.items():
        options = _pairing_of(name, pairing, names)
        arrays = _on_shared_cases({key: _variable(data, name) for key, data in forecasts.items()})
        its_truth = truth[observed_name]
        for array in arrays.values() if is_vector(name) else ():
            require_same_axes(name, array, its_truth)
        first = next(iter(arrays))
        for system in (system for system in baselines if baselines[system] == "persistence"):
            arrays[system] = persistence_for(arrays[first], its_truth, options)
        paired = {key: _paired(key, array, its_truth, options) for key, array in arrays.items()}
        _require_same_observations(name, paired)
        known = observed_name, name
        given = _climate_of(climate, known, is_only=len(names) == 1)
        paired = {key: cases_with_climate(cases, given, known) for key, cases in paired.items()}
        given = None if given is None else climate_variable(with_dates(given), list(known))
        for system in (system for system in baselines if baselines[system] == "climate"):
            required_climate(given, name, "the system 'climate'")
            paired[system] = climate_as_forecast(name, paired[first])
        subject = _subject(name, {str(system): paired[str(system)] for system in systems}, events)
        listed.append(replace(subject, baselines=list(baselines), given_climate=given))
    return listed


def _climate_of(climate: Labelled | None, names: tuple[str, str], is_only: bool) -> Labelled | None:
    """Return the given climate, if it is of the variable with these `names`."""
    if climate is None:
        return None
    if isinstance(climate, xr.Dataset):
        # The speed of the mean wind is not the mean speed.
        is_of_means = any(is_ready(values) for values in climate.values() if values.ndim)
        climate = with_wind(climate, [each for each in names if is_vector(each) or not is_of_means])
    having = list(climate) if isinstance(climate, xr.Dataset) else [getattr(climate, "name", None)]
    if not is_only and set(names).isdisjoint(having):
        warn(
            f"climate= has {roles.listed(having)}, but not {names[0]!r}, so that takes the "
            "observations' climate. Add it under that name, or leave it out with variables=."
        )
        return None
    return climate


def _subject(name: str, as_paired: dict[str, xr.Dataset], events: Events) -> Subject:
    paired = as_paired
    of_anomalies = events.anomalies_of(name)
    if of_anomalies is not None:
        paired = {system: each.bride.anomalies(**of_anomalies) for system, each in paired.items()}
    definition = events.of(name)
    of_events = {}
    if definition is not None:
        of_events = {system: each.bride.events(**definition) for system, each in paired.items()}
    if is_calibrated := bool(_for(name, events.calibrate)):
        paired, of_events = (
            {system: each.bride.calibrate() for system, each in side.items()}
            for side in (paired, of_events)
        )
    has_quantiles = definition is not None and definition["quantile"] is not None
    has_own_climate = of_anomalies is not None or has_quantiles or is_calibrated
    return Subject(name, paired, of_events, as_paired, has_own_climate)


def _pairing_of(name: str, pairing: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    options = dict(pairing)
    for option, value in pairing.items():
        if _goes_by_variable(option, value, names):
            require_known(option, value, list(names))
            options[option] = value.get(name)
    return {option: value for option, value in options.items() if value is not None}


def _goes_by_variable(option: str, value: Any, names: Mapping[str, str]) -> bool:
    """Roles and named windows are mappings of their own."""
    if not isinstance(value, dict):
        return False
    return not option.endswith(("roles", "leads")) or value.keys() <= names.keys()


def _as_dataset(data: Labelled, what: str, chosen: Iterable[str] | None) -> xr.Dataset:
    """Return its numeric variables, each with the bounds of its periods; and any `chosen` wind."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise TypeError(
            f"{what} is a {type(data).__name__}, but must be a Dataset or a DataArray. For files, "
            "pass xbride.open_archive(path)."
        )
    dataset = data if isinstance(data, xr.Dataset) else data.to_dataset(name=data.name or "value")
    helpers = roles.helpers_in(dataset) if chosen is None else set()
    dated = with_wind(cast(xr.Dataset, with_dates(dataset)), chosen or ())
    return dated[[name for name in dated if name not in helpers and _is_in_time(dated[name])]]


def _is_in_time(values: xr.DataArray) -> bool:
    time = roles.time_like(values, [*values.dims, *values.coords])
    return values.dtype.kind in "fiub" and time is not None


def _chosen(variables: Variables) -> dict[str, str] | None:
    """Return the observed name of each variable that was asked for."""
    if variables is None:
        return None
    if isinstance(variables, Mapping):
        return dict(variables)
    return {str(name): str(name) for name in as_list(variables)}


def _names(
    forecasts: Mapping[str, xr.Dataset], observed: xr.Dataset, chosen: dict[str, str] | None
) -> dict[str, str]:
    """Each forecast variable with its observed one. Where each has but one, names may differ."""
    everything = [*forecasts.values(), observed]
    if chosen is None and all(len(data) == 1 for data in everything):
        return {str(next(iter(everything[0]))): str(next(iter(observed)))}
    shared = (str(name) for name in everything[0] if all(name in data for data in everything))
    names = {name: name for name in shared} if chosen is None else chosen

    lacking = [name for name in names if any(name not in data for data in forecasts.values())]
    lacking += [name for name in names.values() if name not in observed]
    if lacking or not names:
        problem = f"The variable {lacking[0]!r} is not" if lacking else "No variable is"
        having = "; ".join(f"{s!r} has {roles.listed(data)}" for s, data in forecasts.items())
        raise ValueError(
            f"{problem} shared: {having}; and the observations have {roles.listed(observed)}. "
            "Give the systems the same names, and name the observed ones as in "
            "variables={'t2m': 'tas'}."
        )
    return names


def _variable(data: xr.Dataset, name: str) -> xr.DataArray:
    array = data[name] if name in data else next(iter(data.values()))
    if "hdate" in array.dims or roles.time_like(array, array.dims) is None:
        raise ValueError(
            f"A tally goes by one dimension of starts, but {name!r} has "
            f"{roles.listed(array.dims)}. Give it one, as with .expand_dims('init')."
        )
    if clashes := [dim for dim in array.dims if dim in RESERVED]:
        raise ValueError(f"{name!r} has the dimension {clashes[0]!r}, as a tally does. Rename it.")
    return array


def _on_shared_cases(arrays: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    (first_name, first), *others = arrays.items()
    for _, other in others:
        first, _ = on_shared_cases(first, other, None)
    return {first_name: first} | {name: on_shared_cases(first, x, None)[1] for name, x in others}


def _paired(
    system: str, forecast: xr.DataArray, observed: xr.DataArray, options: Mapping[str, Any]
) -> xr.Dataset:
    try:
        return pair(forecast, observed, **options)
    except ValueError as error:
        error.args = (f"For {forecast.name!r} of {system!r}: {error}",)
        raise


def _require_same_observations(name: str, paired: Mapping[str, xr.Dataset]) -> None:
    """One system's daily means and another's values at noon are not of the same cases."""
    (first, rule), *others = ((s, p["observed"].attrs.get("paired_by")) for s, p in paired.items())
    for system, its_rule in others:
        if its_rule != rule:
            raise ValueError(
                f"{name!r} is paired differently in {first!r} ({rule}) and {system!r} "
                f"({its_rule}). If they mean the same, say so with period= and statistic=."
            )
