"""Finding variables and dimensions by their CF metadata or their usual names, in any case."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xbride.meaning.conventions.stacking import as_members
from xbride.meaning.conventions.units import span_unit

Labelled = xr.DataArray | xr.Dataset
Names = Hashable | list[Hashable]  # a variable, or the members of one ensemble

ENSEMBLE_SIZE = "ensemble_size"
NARROWING = "narrowing"  # of the spread of anomalies, before it is held against their errors
# A calibrated case's errors: as it is, and had its own fold been in the fit.
FIT_ERRORS = ("error_held_out", "error_in_sample")
CALIBRATED = "xbride_calibration"  # the attribute of a calibrated forecast, which says how it was
AVERAGED = "xbride_averaged"  # the attribute of members' shares, once averaged over neighbours
FOLDS = "xbride_folds"  # their attribute, which counts the folds
COMBINED_LEADS = "xbride_leads"  # the attribute that says how `pair` has combined the issued leads
PERIOD_MARK = "period_of"  # the attribute of coordinates that only describe a period
GIVEN_ROLE = "xbride_role"  # the attribute of coordinates whose role the user has given
_NAMING_HELPERS = ("bounds", "climatology", "ancillary_variables", "cell_measures", "formula_terms")
_VAGUE_WORDS = {"p", "y", "o", "event", "pop"}  # that mark a side only as a whole name
_ABOUT_VALUES = ("count", "err", "error", "flag", "mask", "sd", "spread", "std", "var", "weight")
FORECAST_NAMES = (
    "forecast",
    "forecasts",
    "fcst",
    "fct",
    "fc",
    "hindcast",
    "prediction",
    "pred",
    "p",
    "prob",
    "probs",
    "probability",
    "probabilities",
    "pop",
    "forecast_probability",
)
OBSERVED_NAMES = (
    "observed",
    "obs",
    "observation",
    "observations",
    "y",
    "o",
    "outcome",
    "outcomes",
    "event",
    "truth",
    "target",
    "verification",
    "verif",
    "analysis",
)


@dataclass(frozen=True)
class Role:
    """What a coordinate can stand for."""

    label: str
    standard_name: str
    names: tuple[str, ...]
    units: tuple[str, ...] = ()

    def declared_by(self, variable: xr.Variable) -> bool:
        units = str(variable.attrs.get("units", "")).lower()
        return variable.attrs.get("standard_name") == self.standard_name or units in self.units


MEMBER = Role(
    "member",
    "realization",
    (
        "member",
        "members",
        "number",
        "realization",
        "realisation",
        "ens",
        "ensemble",
        "m",
        "ensemble_member",
        "ens_member",
        "member_id",
        "mem",
        "ensmem",
    ),
)
START = Role(
    "start",
    "forecast_reference_time",
    (
        "init",
        "start",
        "init_time",
        "initial_time",
        "initialization",
        "s",
        "reftime",
        "sdate",
        "forecast_reference_time",
        "reference_time",
        "start_time",
        "start_date",
        "indexing_time",
    ),
)
LEAD = Role(
    "lead",
    "forecast_period",
    (
        "lead",
        "leads",
        "lead_time",
        "leadtime",
        "step",
        "forecast_period",
        "forecastmonth",
        "l",
        "prediction_timedelta",
        "fhr",
        "lead_month",
        "leadtime_month",
        "fcmonth",
    ),
)
TIME = Role("time", "time", ("time", "valid_time", "t", "date", "dates", "times", "time_counter"))
LATITUDE = Role(
    "latitude",
    "latitude",
    ("lat", "latitude", "lats", "nav_lat", "y"),
    ("degrees_north", "degree_north", "degrees_n", "degree_n", "degreesn", "degreen"),
)
LONGITUDE = Role(
    "longitude",
    "longitude",
    ("lon", "longitude", "lons", "long", "nav_lon", "x"),
    ("degrees_east", "degree_east", "degrees_e", "degree_e", "degreese", "degreee"),
)
CATEGORY = Role(
    "category", "category", ("category", "categories", "cat", "tercile", "terciles", "c")
)
ROLES = (MEMBER, START, LEAD, TIME, LATITUDE, LONGITUDE, CATEGORY)
_CATEGORY_WORDS = (
    r"(below|low|dr[iy]|cold|cool|bn$|b$)",
    r"(near|normal|mid|av|neutral|nn$|n$)",
    r"(above|upper|high|wet|warm|an$|a$)",
)


def role_of(data: Labelled, name: Hashable) -> Role | None:
    """The role of a dimension or coordinate. The user outranks its metadata, and that its name."""
    variable = _coord(data, name)
    if variable is not None:
        if PERIOD_MARK in variable.attrs:
            return None
        if GIVEN_ROLE in variable.attrs:
            return next((role for role in ROLES if role.label == variable.attrs[GIVEN_ROLE]), None)
        for role in ROLES:
            if role.declared_by(variable):
                return START if role is TIME and str(name).lower() in START.names else role
    lowered = str(name).lower()
    if lowered in ("x", "y") and not _in_degrees(data, variable):
        return None
    if lowered == "hdate":  # a reforecast's years
        return TIME
    if lowered == "c" and not (variable is not None and variable.size == 3):  # IRI's terciles
        return None
    named = next((role for role in ROLES if lowered in role.names), None)
    if variable is None or named not in (None, LEAD):
        return named
    if is_dates(variable):
        return TIME
    spans = variable.dtype.kind == "m" or span_unit(variable.attrs.get("units")) is not None
    return LEAD if spans and variable.dims == (name,) else named


def find_dim(data: Labelled, role: Role, option: str | None = None) -> Hashable | None:
    """The dimension with this role, if there is one. `option` is how a user can name it."""
    found = [dim for dim in data.dims if role_of(data, dim) is role and dim != "hdate"]
    if len(found) > 1:
        found = [dim for dim in found if data.sizes[dim] > 1] or found[:1]
    if len(found) > 1:
        fix = f"Name it with {option}."
        if option is None:
            fix = f"Rule the others out, as with roles={{{found[-1]!r}: 'none'}}."
        raise ValueError(f"Each of {listed(found)} could be the {role.label} dimension. {fix}")
    return found[0] if found else None


def quantile_dim(data: xr.DataArray) -> Hashable | None:
    """The dimension of a forecast's quantiles, if it has one."""
    named = (dim for dim in data.dims if str(dim).lower().startswith(("quantile", "percentile")))
    return next(named, None)


def has_several_values(data: xr.DataArray) -> bool:
    """Whether each case has members or quantiles, which marks a forecast."""
    return find_dim(data, MEMBER) is not None or quantile_dim(data) is not None


def find_coord(data: Labelled, role: Role) -> Hashable | None:
    """The coordinate with a role: a dimension's own if there is one, else the widest."""
    dim = find_dim(data, role)
    if dim in data.coords:
        return dim
    found = [name for name in data.coords if role_of(data, name) is role]
    return max(found, key=lambda name: data[name].ndim, default=None)


def is_given(data: Labelled, name: Hashable) -> bool:
    """Whether the user has given a coordinate its role."""
    return name in data.coords and GIVEN_ROLE in _coord(data, name).attrs


def time_like(data: Labelled, dims: Iterable[Hashable]) -> Hashable | None:
    """The first of `dims` that counts starts, or else times."""
    roles = {dim: role_of(data, dim) for dim in sorted(dims, key=lambda dim: dim == "hdate")}
    return next((dim for role in (START, TIME) for dim in roles if roles[dim] is role), None)


def step_of(data: Labelled, dims: Sequence[Hashable]) -> Hashable:
    """The one of `dims` that the cases follow each other along, unless the user names another."""
    return "hdate" if "hdate" in dims else time_like(data, dims) or dims[0]


def first_times(data: xr.Dataset, dims: Iterable[Hashable]) -> xr.DataArray | None:
    """The labels of the first of `dims` that has dates or years."""
    labelled = (data[dim] for dim in dims if dim in data.coords)
    return next((times for times in labelled if is_dates_or_years(times.variable)), None)


def valid_time(data: Labelled) -> Hashable | None:
    """The coordinate that holds the dates that the values are for, if there is one."""
    dated = [name for name in data.coords if is_dates(_coord(data, name))]
    found = [name for name in dated if role_of(data, name) is TIME and name != "hdate"]
    lead = find_dim(data, LEAD)
    if lead is not None:  # then a plain `time` is the start
        found = [
            name
            for name in found
            if lead in data[name].dims or name == "valid_time" or is_given(data, name)
        ]
    return max(found, key=lambda name: (name == "valid_time", data[name].ndim), default=None)


def is_dates(variable: xr.Variable | xr.DataArray) -> bool:
    """Whether a variable holds NumPy or cftime dates."""
    if variable.dtype.kind != "O" or variable.size == 0 or variable.chunks is not None:
        return variable.dtype.kind == "M"
    return hasattr(variable.values.flat[0], "calendar")


def is_dates_or_years(variable: xr.Variable | xr.DataArray) -> bool:
    """Whether a variable holds dates, or numbers that can only be years."""
    if variable.dtype.kind in "iuf" and variable.size:
        return bool(variable.min() >= 1000 and variable.max() < 3000)
    return is_dates(variable)


def find_pair(
    dataset: xr.Dataset, forecast: Names | None, observed: Hashable | None
) -> tuple[xr.DataArray, xr.DataArray]:
    """The forecast and the observed variable, by the given names or else by their usual ones.

    Several names for the forecast are the members of one ensemble.
    """
    names = forecast if isinstance(forecast, list) else [forecast]
    members = [_find_variable(dataset, n, "forecast", FORECAST_NAMES, observed) for n in names]
    if not members or len(set(members)) < len(members):
        raise ValueError(f"forecast={forecast!r} must name each member, and each only once.")
    observed = _find_variable(dataset, observed, "observed", OBSERVED_NAMES, members[0])
    if observed in members:
        raise ValueError(
            f"{observed!r} is named as both forecast and observed. Name two variables."
        )
    if len(members) == 1:
        return dataset[members[0]], dataset[observed]
    return as_members({name: dataset[name] for name in members}), dataset[observed]


def helpers_in(dataset: xr.Dataset) -> set[Hashable]:
    """Return the variables that CF's attributes of others name, such as bounds and flags."""
    return {
        word
        for name, variable in dataset.variables.items()
        for key in _NAMING_HELPERS
        for word in str((variable.encoding | variable.attrs).get(key, "")).split()
        if word != name
    }


def only_variable(
    dataset: xr.Dataset, name: Hashable | None, role: str, option: str
) -> xr.DataArray:
    """The variable to verify in a Dataset that holds just one side."""
    helpers = helpers_in(dataset)
    candidates = [key for key in dataset.data_vars if dataset[key].ndim > 0 and key not in helpers]
    if name is not None and name not in dataset.data_vars:
        name = next((key for key in candidates if str(key).lower() == str(name).lower()), name)
    usual = FORECAST_NAMES if role == "forecast" else OBSERVED_NAMES
    if name is None and len(candidates) > 1:
        candidates = [key for key in candidates if str(key).lower() in usual] or candidates
    if name is None and len(candidates) > 1 and role == "forecast":  # the members, not their mean
        candidates = [key for key in candidates if has_several_values(dataset[key])] or candidates
    if name is None and len(candidates) == 1:
        name = candidates[0]
    if name not in dataset.data_vars:
        problem = "cannot be identified" if name is None else f"{name!r} does not exist"
        raise ValueError(
            f"The {role} variable {problem}: the variables are {listed(dataset.data_vars)}. "
            f"Choose one with {option}."
        )
    return dataset[name]


def category_rank(label: object) -> int | None:
    """A category's place by its usual name, or by the number in it."""
    text = str(label).strip().lower()
    if number := re.fullmatch(r"[a-z_]*(\d+)", text):
        return int(number[1])
    return next((i for i, words in enumerate(_CATEGORY_WORDS) if re.match(words, text)), None)


def alias(data: Labelled, name: Any) -> Any:
    """Let `init`, `lead`, `member`, `lat` and `lon` stand for those dimensions under any name."""
    if isinstance(name, list | tuple):
        aliases = [alias(data, item) for item in name]
        return [each for item in aliases for each in (item if isinstance(item, list) else [item])]
    if not isinstance(name, str):
        return name
    stem, dot, part = name.partition(".")
    role = next((role for role in ROLES if stem in role.names[:2]), None)
    if stem in data.dims or stem in data.coords or role is None or stem == "valid_time":
        return name
    dim = time_like(data, data.dims) if role in (START, TIME) else find_dim(data, role)
    if role in (START, TIME) and not dot and dim != "hdate" and "hdate" in data.dims:
        return with_hindcast_years(data, dim)
    if dim is None:
        return name
    return f"{dim}.{part}" if dot else dim


def with_hindcast_years(data: Labelled, step: Hashable) -> list[Hashable]:
    """The dimensions of the starts. A reforecast's are its years times its model versions."""
    return ["hdate", step] if "hdate" in data.dims and step != "hdate" else [step]


def listed(names: Iterable[object]) -> str:
    """Names for a message."""
    return ", ".join(repr(name) for name in names) or "none"


def require_dims(data: Sequence[xr.DataArray], dim: object, option: str = "dim") -> list[Hashable]:
    """`dim` as a list of distinct dimensions that the arrays have."""
    dims = list(dim) if isinstance(dim, list | tuple | set) else [dim]
    if not all(any(name in array.dims for array in data) for name in dims):
        dims = alias(data[0], dims)
    known = list(dict.fromkeys(name for array in data for name in array.dims))
    for name in dims:
        if name not in known:
            raise ValueError(
                f"{option}={name!r} is not a dimension of the data, which has {listed(known)}. "
                f"Pass one of those as {option}."
            )
    if not dims or len(set(dims)) < len(dims):
        raise ValueError(f"{option}={dim!r} must name at least one dimension, and each only once.")
    return dims


def _find_variable(
    dataset: xr.Dataset, name: Hashable | None, role: str, usual: Sequence[str], taken: object
) -> Hashable:
    if name is not None:
        if isinstance(name, list):
            raise ValueError(
                f"{role}={name!r} names several variables. Verify against each in turn."
            )
        if name not in dataset.variables:
            raise ValueError(
                f"{role}={name!r} is not in the Dataset, which has {listed(dataset.data_vars)}. "
                "Pass one of those."
            )
        return name
    found = [key for key in dataset.data_vars if str(key).lower() in usual and key != taken]
    if len(found) > 1 and role in found and "event" in dataset[role].attrs:  # made by `events`
        return role
    if not found and role == "forecast":
        found = [key for key, data in dataset.items() if has_several_values(data) and key != taken]
    if not found and len(dataset.data_vars.keys() - set(FIT_ERRORS)) == 2:
        found = [key for key in dataset.data_vars if _sides_in(key) == {role} and key != taken]
    if len(found) != 1:
        cause = "Each of" if found else "No usual name marks any of"
        raise ValueError(
            f"{cause} {listed(found or dataset.data_vars)} {'could be' if found else 'as'} the "
            f"{role} variable. Name it with {role}=."
        )
    return found[0]


def _sides_in(name: Hashable) -> set[str]:
    """Name the sides that the words of a name speak of, as `obs_wet` does of the observed one."""
    words = set(re.split(r"[^a-z]+", str(name).lower())) - _VAGUE_WORDS
    usual = {"forecast": FORECAST_NAMES, "observed": OBSERVED_NAMES}
    if not words.isdisjoint(_ABOUT_VALUES):
        return set()
    return {side for side, names in usual.items() if not words.isdisjoint(names)}


def _coord(data: Labelled, name: Hashable) -> Any:
    if name not in data.coords:
        return None
    return (data.variables if isinstance(data, xr.Dataset) else data.coords.variables)[name]


def _in_degrees(data: Labelled, variable: xr.Variable | None) -> bool:
    """Whether an x or y can be a longitude or latitude, not a projected or index coordinate."""
    if variable is None or variable.dtype.kind not in "fiu":
        return False
    others = (str(name).lower() for name in data.coords)
    if any(name in LATITUDE.names[:-1] for name in others):
        return False
    units = str(variable.attrs.get("units", "degrees"))
    small = variable.chunks is None and bool((abs(variable.values) <= 360).all())
    return small and units.startswith("deg") and "standard_name" not in variable.attrs
