"""From the files and options of a command to lazy probabilities and outcomes."""

import math
import os
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import click
import numpy as np
import xarray as xr

from xbride.cli.checking import check
from xbride.cli.options import Options, scores_values, wants_anomalies, was_given
from xbride.cli.parsing import field_path
from xbride.cli.selecting import selected
from xbride.cli.values import as_anomalies, with_sorted_quantiles
from xbride.files.formats.tables.files import present_in
from xbride.files.joining import by_variables, combine
from xbride.files.opening import is_table, open_archive, open_files
from xbride.files.paths import expand
from xbride.files.stored import File
from xbride.inference.cases.alignment import shared_coords
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.areas import with_areas
from xbride.meaning.conventions.calendars import require_clear_date, show
from xbride.meaning.conventions.messages import counted, pointing_to_describe
from xbride.meaning.conventions.stacking import as_members
from xbride.meaning.conventions.stations import station_keys
from xbride.meaning.conventions.units import units_of
from xbride.meaning.facts import Given
from xbride.meaning.forecasts.finding import values_dim
from xbride.meaning.labels import labelled
from xbride.meaning.meaning import Meaning
from xbride.meaning.two_sides import is_probability
from xbride.pairing.observations import cases_with_climate
from xbride.pairing.pair import forecast_variable, keeping_names, pair
from xbride.pairing.persistence import Meanings, persistence
from xbride.pairing.places import on_grid_of
from xbride.pairing.sentence import AS_LABELLED
from xbride.pairing.wind import is_vector, with_wind
from xbride.scores.comparison import at_valid_times
from xbride.verification import settings
from xbride.verification.subject import Subject, declares_its_event

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

IN_TIME = (
    "leads",
    "over",
    "observed_offset",
    "same_dates",
    "tolerance",
    "period",
    "accumulated",
    "resets",
    "statistic",
    "observed_period",
    "observed_accumulated",
    "observed_resets",
    "observed_statistic",
)
_SPREADS = {"forecast": "spread", "reference": "reference_spread"}
PAIRING = (*IN_TIME, "regrid")
EVENTS = (
    "quantile",
    "member_dim",
    "cross_validate",
    "observed_quantiles",
    "climatology",
    "window",
    "categories",
    "mask_below",
    "neighbourhood",
    "kind",
)


@dataclass(frozen=True)
class Archive:
    """The variable to verify, the fingerprints of the files behind it, and their own paths.

    `attrs` are the first file's global attributes.
    """

    data: xr.DataArray
    sources: dict[str, list[int]]
    paths: list[str]
    attrs: dict[Any, Any]

    @classmethod
    def of(cls, files: Sequence[File], role: str, options: Options) -> "Archive":
        _, name = _group_and_name(role, options)
        spread = options.get(_SPREADS.get(role, ""))
        data = _variable(files, name, role, beside=spread)
        if spread is not None:
            data = forecast_variable(data, _spread(files, spread, _SPREADS[role]))
        with pointing_to_describe():
            data = labelled(data, _labels_given(role, data, options))
        sources = {path: seen for file in files for path, seen in file.fingerprints.items()}
        count = counted(len(sources), "file")
        click.echo(f"{role.capitalize()}: {data.name} [{units_of(data) or 'no units'}] in {count}")
        click.echo("  " + ", ".join(_describe(data, dim, options) for dim in data.dims))
        return cls(data, sources, [file.path for file in files], files[0].attrs)


def open_archives(patterns: Mapping[str, str], options: Options) -> dict[str, Archive]:
    """By role. Files that hold both sides are opened once."""
    columns = _columns_by_role(patterns, options)
    opened: dict[str, list[File]] = {}
    archives = {}
    for role, pattern in patterns.items():
        group, _ = _group_and_name(role, options)
        date_format = options.get(f"{role}_date_format") or options["date_format"]
        request = repr((pattern, group, columns[role], date_format))
        if request not in opened:
            opened[request] = open_files(
                pattern, group, columns[role], date_format, options["repeats"]
            )
        archives[role] = Archive.of(opened[request], role, options)
    # Observations that are matched already have the forecast's labels, and must lose them too.
    is_matched = options.get("no_pair") or patterns.get("observed") == patterns.get("forecast")
    sides = [role for role in archives if role != "observed" or is_matched]
    chosen = selected([archives[role].data for role in sides], options.get("select", ()))
    for role, data in zip(sides, chosen, strict=True):
        archives[role] = replace(archives[role], data=data)
    return archives


def _variable(
    files: Sequence[File], name: str, role: str, beside: str | None = None
) -> xr.DataArray:
    """The one that is named or found; or several as members. It is not the one `beside` it."""
    names = name.split(",")
    if len(names) > 1 and role != "observed" and not any(name in f.data_vars for f in files):
        if len(set(names)) < len(names):
            raise ValueError(f"--{role}-var {name} names a member twice. Give each once.")
        return as_members({each: _variable(files, each, role) for each in names})
    dataset = with_areas(combine(_holding(files, name))).drop_vars([beside], errors="ignore")
    if is_vector(name):
        raise ValueError(f"{name} is for 'xbride scorecard'. Here, verify each of its components.")
    return roles.only_variable(with_wind(dataset, [name]), name or None, role, f"--{role}-var")


def _spread(files: Sequence[File], spec: str, option: str) -> xr.DataArray | float:
    flag = f"--{option.replace('_', '-')}"
    if any(spec in file.data_vars for file in files):
        return combine(_holding(files, spec))[spec]
    if (field := field_path(spec)) is not None:
        return roles.only_variable(open_archive(field[0]), field[1], "spread", f"{flag} FILE:NAME")
    try:
        return float(spec)
    except ValueError:
        names = dict.fromkeys(name for file in files for name in file.data_vars)
        raise ValueError(
            f"{flag} {spec} is no file or number, nor any of the variables {roles.listed(names)}."
        ) from None


def _group_and_name(role: str, options: Options) -> tuple[str | None, str]:
    group, _, name = (options[f"{role}_var"] or "").rpartition("/")
    return group or None, name


def _columns_by_role(patterns: Mapping[str, str], options: Options) -> dict[str, dict[str, Any]]:
    """--column goes to the tables that have the column. If none has, to all, which refuse it."""
    wanted = options["columns"] or {}
    by_role = {
        role: columns_in(pattern, wanted, _group_and_name(role, options)[0])
        for role, pattern in patterns.items()
    }
    placed = {key for columns in by_role.values() for key in columns}
    nowhere = {key: name for key, name in wanted.items() if key not in placed}
    return {
        role: columns | nowhere | (options.get(f"{role}_columns") or {})
        for role, columns in by_role.items()
    }


def columns_in(pattern: str, wanted: dict[str, Any], group: str | None = None) -> dict[str, Any]:
    """Those of the `wanted` columns that these files have, if they are tables."""
    if wanted and is_table(first := expand(pattern)[0]):
        return present_in(first, group, wanted)
    return {}


def _holding(files: Sequence[File], name: str) -> list[File]:
    """Without the files of quite other variables, whose labels need not agree."""
    groups = [group for group in by_variables(files) if any(name in f.data_vars for f in group)]
    return groups[0] if groups else list(files)


def _labels_given(role: str, data: xr.DataArray, options: Options) -> Given:
    """What the options say of an archive's labels and values. `pair` gets those about time."""
    if role == "observed":
        return Given(
            prefix="observed_",
            roles=options["observed_roles"],
            units=options["observed_units"],
            missing=options["missing"],
            reorient=options["observed_reorient"],
        )
    if role == "forecast":
        return Given(
            kind=options["kind"] if options["kind"] == "quantiles" else None,
            roles=options["roles"],
            units=options["units"],
            lead_units=options["lead_units"],
            missing=options["missing"],
            reorient=options["reorient"],
        )
    # The reference shares the forecast's roles and lead, as far as it needs them.
    shared = {
        dim: dim_role for dim, dim_role in (options["roles"] or {}).items() if dim in data.dims
    }
    lead = next(
        (dim for dim in shared if shared[dim] == "lead"), roles.find_coord(data, roles.LEAD)
    )
    bare = lead is not None and data[lead].dtype.kind in "fiu" and not units_of(data[lead])
    return Given(
        prefix="reference_",
        roles=shared,
        units=options["reference_units"],
        lead_units=options["lead_units"] if bare else None,
        missing=options["missing"],
    )


def field_paths(options: Options) -> list[str]:
    """The files that options such as --weights name."""
    single = ("threshold", "observed_threshold", "weights", "above", "below", *_SPREADS.values())
    specs = [options.get(name) for name in (*single, "orography")]
    specs += [spec for name in ("by", "group_by", "climate_by") for spec in options.get(name, ())]
    fits = [options["fit"]] if options.get("fit") else []
    return (
        [field[0] for spec in specs if (field := field_path(spec))] + climate_files(options) + fits
    )


def climate_files(options: Options) -> list[str]:
    spec = options.get("climate")
    return [] if spec is None else [_files_and_variable(spec)[0]]


def open_climate(options: Options) -> xr.Dataset | xr.DataArray | None:
    """Open --climate, which may name its variable as FILES:VARIABLE."""
    spec = options.get("climate")
    if spec is None:
        return None
    pattern, name = _files_and_variable(spec)
    columns = columns_in(
        pattern, (options["columns"] or {}) | (options.get("observed_columns") or {})
    )
    date_format = options.get("observed_date_format") or options["date_format"]
    climate = combine(open_files(pattern, None, columns, date_format, options["repeats"]))
    return climate if name is None else roles.only_variable(climate, name, "climate", "FILES:NAME")


def open_orography(spec: str | None) -> xr.DataArray | None:
    if spec is None:
        return None
    pattern, name = _files_and_variable(spec)
    return roles.only_variable(open_archive(pattern), name, "orography", "--orography FILE:NAME")


def _files_and_variable(spec: str) -> tuple[str, str | None]:
    found = re.fullmatch(r"(.{2,}):(\w+)", spec)
    return (found[1], found[2]) if found and not os.path.exists(spec) else (spec, None)


def case_dims(forecast: xr.DataArray, options: Options) -> list[Hashable]:
    """The dimensions to reduce."""
    return settings.case_dims(forecast, options["dim"])


def result_points(forecast: xr.DataArray, options: Options) -> int:
    """How many values each result variable will have, not counting groups."""
    gone = [*case_dims(forecast, options), _member_dim(forecast, options) or values_dim(forecast)]
    lists = [np.size(options.get(name, 1)) for name in ("threshold", "quantile", "estimator")]
    if options.get("leads"):
        gone = [*gone, roles.find_dim(forecast, roles.LEAD)]
        lists = [*lists, len(options["leads"])]
    return math.prod([*lists, *(n for dim, n in forecast.sizes.items() if dim not in gone)])


def make_pairs(forecast: xr.DataArray, observed: xr.DataArray, options: Options) -> xr.Dataset:
    """Select the period, pair, check the pairs on their values, and take any anomalies."""
    paired = _paired(forecast, observed, options)
    check(paired, forecast.name, observed.name, options)
    return _ready(paired, forecast, options)


def make_alone(forecast: xr.DataArray, options: Options) -> xr.Dataset:
    """Bring a new forecast into the form that pairing gives its hindcast."""
    if options["start"] is not None or options["end"] is not None:
        forecast = in_period(forecast, _step(forecast, options), options)
    forecast = _with_known_members(forecast, options)
    return pair(forecast, None, kind=options["kind"], **{name: options[name] for name in PAIRING})


def make_pairs_by_time(
    run: xr.DataArray, observed: xr.DataArray, like: xr.Dataset, options: Options
) -> xr.Dataset:
    """Pair a run that goes by time alone, and look it up at the valid times of the pairs `like`."""
    by_time: Options = {**options, "dim": [], "start": None, "end": None}
    paired = _paired(run, observed, by_time)
    check(paired, run.name, observed.name, options)
    looked_up = at_valid_times(paired, like["observed"])
    return _ready(looked_up, looked_up["forecast"].rename(run.name), options)


def _ready(paired: xr.Dataset, forecast: xr.DataArray, options: Options) -> xr.Dataset:
    paired = cases_with_climate(paired, open_climate(options))
    if _are_quantiles(paired, forecast.name, options):
        paired = with_sorted_quantiles(paired, forecast.name)
    if wants_anomalies(options):
        return as_anomalies(paired, climate_dims(forecast, options), options)
    return paired


def _are_quantiles(paired: xr.Dataset, name: Hashable, options: Options) -> bool:
    """Pure numbers along `quantile` may yet be probabilities, unless a score of values says not."""
    kind = Meaning.of(paired["forecast"].rename(name), Given(kind=options["kind"])).kind
    if kind.value != "quantiles" or roles.quantile_dim(paired["observed"]) is not None:
        return False
    is_number = options.get("threshold") is not None and not field_path(options["threshold"])
    return kind.known or is_number or scores_values(options)


def make_persistence(
    forecast: xr.DataArray, observed: xr.DataArray, options: Options
) -> xr.DataArray:
    """The two are labelled already, so only the options about time are left to give."""
    about_time = {name: options[name] for name in IN_TIME if name in Meanings.__annotations__}
    forecast = _with_known_members(forecast, options)
    return persistence(
        forecast, observed, regrid=options["regrid"], kind=options["kind"], **about_time
    )


def climate_dims(forecast: xr.DataArray, options: Options) -> list[Hashable]:
    step = _step(forecast, options)
    return [dim for dim in case_dims(forecast, options) if dim in ("hdate", step)]


def _paired(forecast: xr.DataArray, observed: xr.DataArray, options: Options) -> xr.Dataset:
    step = _step(forecast, options)
    forecast = _with_known_members(in_period(forecast, step, options), options)
    if not options["no_pair"]:
        pairing = {name: options[name] for name in (*PAIRING, "kind", "lapse_rate")}
        paired = pair(forecast, observed, orography=open_orography(options["orography"]), **pairing)
        if "pairing" in paired.attrs:
            click.echo(f"Paired: {paired.attrs['pairing']}")
        return paired
    for name in filter(was_given, (*IN_TIME, "orography", "lapse_rate")):
        raise ValueError(
            f"--{name.replace('_', '-')} needs observations by their own times, but these are "
            "matched already."
        )
    observed = in_period(observed, step, options) if step in observed.dims else observed
    forecast, observed = keeping_names(forecast, observed)
    labels = shared_coords({"forecast": forecast, "observed": observed})
    observed = observed.assign_attrs(paired_by=AS_LABELLED)
    return labels.assign(forecast=forecast.variable, observed=observed.variable)


def has_event(options: Options) -> bool:
    return any(
        options[name] is not None for name in ("threshold", "observed_threshold", "quantile")
    )


def make_events(paired: xr.Dataset, name: Hashable, options: Options) -> xr.Dataset:
    """Apply the event. `name` is the forecast variable's own."""
    forecast = paired["forecast"].rename(name)
    if not (
        has_event(options) or declares_its_event(forecast, paired["observed"], options["kind"])
    ):
        meaning = Meaning.of(forecast, Given(kind=options["kind"]))
        other = Meaning.of(paired["observed"])
        shared_levels = roles.quantile_dim(paired["observed"]) is not None
        issued = is_probability(meaning, other) or (shared_levels and not meaning.kind.known)
        if _member_dim(forecast, options) is not None or not issued:
            raise ValueError(
                f"{name!r} is not a probability, so it needs an event. Pass --threshold or "
                "--quantile; or verify the values, as with --score crps."
            )
        if options["neighbourhood"] is not None:
            raise ValueError("--neighbourhood is part of an event. Pass its --threshold too.")
        return paired
    limits = [load_field(options[key], forecast) for key in ("threshold", "observed_threshold")]
    of_event = {key: options[key] for key in EVENTS}
    if wants_anomalies(options) and options["quantile"] is None:
        of_event |= {"climatology": None, "window": None}  # those were the anomalies'
    name = name if name not in ("observed", *paired.coords) else "forecast"  # it says what it is
    cases = paired.rename(forecast=name).bride.events(
        limits[0],
        observed_threshold=limits[1],
        forecast=name,
        observed="observed" if "observed" in paired else None,
        dim=climate_dims(forecast, options) if options["quantile"] is not None else None,
        by=(options["by"] if _thresholds_are_climatological(options) else None) or None,
        op=options["op"] if was_given("op") else None,
        method=options["method"] or "linear",
        **of_event,
    )
    click.echo(f"Event: {name} {cases.attrs['event']}")
    return cases


def _step(forecast: xr.DataArray, options: Options) -> Hashable:
    dims = case_dims(forecast, options)
    return roles.time_like(forecast, dims) or dims[0]


def with_fields(subject: Subject, options: Options) -> tuple[Subject, dict[str, Any]]:
    """Put the fields of weights, groups and limits among the cases, and return their names too.

    A checkpoint then cuts them along with the cases.
    """
    forecast = subject.cases["forecast"]
    groups = [*([] if _by_is_climatological(options) else options["by"]), *options["group_by"]]
    wanted = {
        "weights": [options.get("weights")],
        "by": groups,
        "climate_by": options.get("climate_by", []),
    }
    named: dict[str, Any] = {}
    coords = {}
    for option, specs in wanted.items():
        named[option] = []
        for spec in specs:
            field = load_field(spec, forecast)
            if isinstance(field, xr.DataArray):
                coords[field.name] = field.variable
                spec = field.name
            named[option].append(spec)
    limits = {side: load_field(options.get(side), forecast) for side in ("above", "below")}
    variables = {}
    for side, limit in limits.items():
        if isinstance(limit, xr.Dataset):
            limit = roles.only_variable(limit, None, "observed", f"--{side} FILE:NAME")
        if isinstance(limit, xr.DataArray):
            variables[f"_{side}"] = limit
            limits[side] = f"_{side}"
    subject = replace(
        subject,
        events=None if subject.events is None else subject.events.assign_coords(coords),
        values=None
        if subject.values is None
        else subject.values.assign_coords(coords).assign(variables),
    )
    chosen = {option: names or None for option, names in named.items()}
    return subject, chosen | {"weights": named["weights"][0]} | limits


def load_field(spec: Any, forecast: xr.DataArray) -> Any:
    """FILE[:VARIABLE] as an array in memory on the forecast's points. Anything else stays."""
    found = field_path(spec)
    if found is None:
        return spec
    saved = open_archive(found[0])
    if found[1] is None and saved.attrs.get("xbride_content") == "climatology":
        return saved.compute()
    texts = [name for name in saved.coords if saved[name].dtype.kind in "UO"]
    wanted = [name for name in texts if found[1] in (None, name) and name not in saved.dims]
    if wanted and (found[1] is not None or not saved.data_vars):  # text is opened as a coordinate
        saved = saved.reset_coords(wanted)
    field = roles.only_variable(saved, found[1], "wanted", f"{found[0]}:NAME")
    spatial = (roles.LATITUDE, roles.LONGITUDE)
    extra = [d for d, n in field.sizes.items() if n > 1 and d not in forecast.dims]
    keep = tuple(
        dim
        for dim in extra
        if roles.role_of(field, dim) not in spatial and dim not in station_keys(field)
    )
    if field.dtype.kind in "UO":
        labels, codes = np.unique(field.values.astype(str), return_inverse=True)
        coded = field.copy(data=codes.reshape(field.shape).astype(float))
        placed = on_grid_of(forecast, coded, keep, None).compute()
        known = np.array([*(label or None for label in labels.tolist()), None])
        placed = placed.copy(data=known[placed.fillna(-1).values.astype(int)])
    else:
        placed = on_grid_of(forecast, field, keep, None).compute()
    return placed.drop_vars([name for name in placed.coords if name not in keep])


def _by_is_climatological(options: Options) -> bool:
    return wants_anomalies(options) or _thresholds_are_climatological(options)


def _thresholds_are_climatological(options: Options) -> bool:
    return options["quantile"] is not None or field_path(options["threshold"]) is not None


def _member_dim(forecast: xr.DataArray, options: Options) -> Hashable | None:
    if options["member_dim"] is None:
        return roles.find_dim(forecast, roles.MEMBER, "--member-dim")
    return roles.require_dims([forecast], options["member_dim"], "--member-dim")[0]


def _with_known_members(forecast: xr.DataArray, options: Options) -> xr.DataArray:
    if options["member_dim"] is None:
        return forecast
    dim = _member_dim(forecast, options)
    return forecast.assign_coords({dim: forecast[dim].assign_attrs(standard_name="realization")})


def in_period(data: Labelled, step: Hashable, options: Options) -> Labelled:
    first = options["start"]
    last = options["end"]
    if first is None and last is None:
        return data
    require_clear_date(first, "--start")
    require_clear_date(last, "--end")
    data = (
        data
        if step in data.indexes and data.indexes[step].is_monotonic_increasing
        else data.sortby(step)
    )
    try:
        dated = roles.is_dates(data[step].variable)
        chosen = data.sel(
            {step: slice(*(v if dated or v is None else float(v) for v in (first, last)))}
        )
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            "--start and --end take dates such as 2001, 2001-03 or 2001-03-15."
        ) from None
    if chosen.sizes[step] == 0:
        ends = " to ".join(show(value) for value in data[step].values[[0, -1]])
        raise ValueError(f"Nothing lies between --start and --end: {step!r} runs from {ends}.")
    return chosen


def _describe(data: xr.DataArray, dim: Hashable, options: Options) -> str:
    role = roles.MEMBER if dim == options["member_dim"] else roles.role_of(data, dim)
    if (
        role is roles.TIME
        and roles.find_dim(data, roles.LEAD)
        and dim != "valid_time"
        and not roles.is_given(data, dim)
    ):
        role = role if options["no_pair"] else roles.START
    named = role in (roles.MEMBER, roles.START, roles.LEAD)
    return f"{data.sizes[dim]:,} {dim}" + (f" ({role.label})" if role and named else "")
