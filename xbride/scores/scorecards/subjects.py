"""What a tally is of: each shared variable, paired, on the starts and leads that all have."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import xarray as xr

from xbride._engine.selections import as_indexer
from xbride.inference.cases.labels import By, as_list
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.plane import places_of
from xbride.meaning.forecasts.finding import values_dim
from xbride.meaning.labels import with_dates
from xbride.pairing.observations import cases_with_climate
from xbride.pairing.pair import pair
from xbride.pairing.systems import on_shared_cases
from xbride.scores.scorecards.contents import RIVAL, scores_of

Labelled = xr.Dataset | xr.DataArray
Variables = Sequence[str] | Mapping[str, str] | str | None  # a mapping gives the observed names

RESERVED = ("system", "variable", "region", "bin", "outcome", "moment", "rank", RIVAL)
_OF_CLIMATE = ("by", "window", "climatology")


@dataclass(frozen=True)
class Subject:
    """One variable. Each system has its `paired` values, and any `events`."""

    name: str
    paired: dict[str, xr.Dataset]
    events: dict[str, xr.Dataset]
    as_paired: dict[str, xr.Dataset]  # all the values, before any anomalies or selection
    has_own_climate: bool  # whether its quantiles, anomalies or calibration are of its own cases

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
        return [dim for dim in places_of(forecast) if dim not in (self.start, values_dim(forecast))]

    def serves(self, scores: Sequence[str]) -> bool:
        """A variable with no event has no use in a tally of events alone."""
        return bool(self.events) or not all(score.of_events for score in scores_of(scores))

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
        if options["threshold"] is None and options["quantile"] is None:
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
    systems: Mapping[str, Labelled] | Labelled,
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
    is_chosen = variables is not None
    forecasts = {
        str(name): _as_dataset(data, f"The system {name!r}", is_chosen)
        for name, data in systems.items()
    }
    truth = _as_dataset(observed, "observed", is_chosen)
    names = _names(forecasts, truth, variables)
    events.require_known(list(names))

    listed = []
    for name, observed_name in names.items():
        options = _pairing_of(name, pairing, names)
        arrays = {system: _variable(data, name) for system, data in forecasts.items()}
        paired = {
            system: _paired(system, array, truth[observed_name], options)
            for system, array in _on_shared_cases(arrays).items()
        }
        _require_same_observations(name, paired)
        its_climate = _climate_of(climate, (observed_name, name), is_only=len(names) == 1)
        paired = {
            system: cases_with_climate(cases, its_climate, (observed_name, name))
            for system, cases in paired.items()
        }
        listed.append(_subject(name, paired, events))
    return listed


def _climate_of(climate: Labelled | None, names: Sequence[str], is_only: bool) -> Labelled | None:
    """Return the given climate, if it is of the variable with these `names`."""
    if climate is None or is_only:
        return climate
    having = list(climate) if isinstance(climate, xr.Dataset) else [getattr(climate, "name", None)]
    if set(names).isdisjoint(having):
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


def _as_dataset(data: Labelled, what: str, with_helpers: bool) -> xr.Dataset:
    """Return its numeric variables, each with the bounds of its periods."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise TypeError(
            f"{what} is a {type(data).__name__}, but must be a Dataset or a DataArray. For files, "
            "pass xbride.open_archive(path)."
        )
    dataset = data if isinstance(data, xr.Dataset) else data.to_dataset(name=data.name or "value")
    helpers = set() if with_helpers else roles.helpers_in(dataset)
    dated = cast(xr.Dataset, with_dates(dataset))
    return dated[[name for name in dated if name not in helpers and _is_in_time(dated[name])]]


def _is_in_time(values: xr.DataArray) -> bool:
    time = roles.time_like(values, [*values.dims, *values.coords])
    return values.dtype.kind in "fiub" and time is not None


def _names(
    forecasts: Mapping[str, xr.Dataset], observed: xr.Dataset, variables: Variables
) -> dict[str, str]:
    """Each forecast variable with its observed one. Where each has but one, names may differ."""
    everything = [*forecasts.values(), observed]
    if variables is None and all(len(data) == 1 for data in everything):
        return {str(next(iter(everything[0]))): str(next(iter(observed)))}
    if variables is None:
        shared = (name for name in everything[0] if all(name in data for data in everything))
        names = {str(name): str(name) for name in shared}
    elif isinstance(variables, Mapping):
        names = dict(variables)
    else:
        names = {str(name): str(name) for name in as_list(variables)}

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
